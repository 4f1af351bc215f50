"""Change the future, and no agent's earlier actions may change."""

from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from factories import random_site
from pvbess_agents.inference.shipped import ALGORITHMS, shipped_paths
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness.contestants import Terms, resolve, resolve_on_terms
from pvbess_gym import load_task
from pvbess_gym.envs.rollout import BatchActor, run_episode
from pvbess_gym.model.site import cut
from pvbess_gym.model.splits import Period, Role
from pvbess_gym.tasks.registry import SUITES, TASKS


def built_in(task):
    return [*BASELINES, *(name for name in ALGORITHMS if shipped_paths(name, task))]


CASES = [(agent, task) for task in SUITES["classic"] for agent in built_in(task)]
CASES += [(agent, seed) for agent in BASELINES for seed in (1, 4)]
DELAYED = ("hotel-demand-v0", *SUITES["field"])


def with_another_future(site, k):
    """Other load and PV from step k on, and other prices where they aren't published before k."""
    rng, steps = np.random.default_rng(k), np.arange(site.steps)
    load, pv = np.where(steps >= k, rng.uniform(0, 3, (2, site.steps)), 1)
    shift = (steps >= site.published_until[k - 1]) * rng.normal(0, 0.2, site.steps)
    buy, sell = site.tariff.buy_per_kwh + shift, site.tariff.sell_per_kwh + shift
    return replace(
        site,
        load_kwh=site.load_kwh * load,
        unaged_pv_kwh=site.unaged_pv_kwh * pv,
        tariff=replace(site.tariff, buy_per_kwh=buy, sell_per_kwh=sell),
    )


def changes(agent, task, hours):
    """Whether any action changes before, and from, a step so many hours into an episode."""
    task = load_task(task if task in TASKS else random_site(task, days=40))
    controller, site = resolve(agent, task).controllers[0], task.sites[-1]
    start = site.periods("test")[-1].start
    k = start + hours * 60 // site.step_minutes
    period = Period(start, k + site.steps_per_day)
    before, after = (
        run_episode(load_task(each), "test", 0, period, controller)["battery_kwh"]
        for each in (site, with_another_future(site, k))
    )
    return (before != after)[: k - start].any(), (before != after)[k - start :].any()


@pytest.mark.parametrize("hours", [12, 43])
@pytest.mark.parametrize(("agent", "task"), CASES)
def test_earlier_actions_do_not_depend_on_the_future(agent, task, hours):
    earlier, _ = changes(agent, task, hours)
    assert not earlier


def test_the_changed_future_is_one_that_an_agent_reacts_to():
    assert all(changes("self-consumption", task, 12)[1] for task in SUITES["classic"])


def test_each_classic_task_has_its_learners_among_the_cases():
    learners = ("ddpg", "td3", "sac", "ppo")
    assert {(agent, task) for agent in learners for task in SUITES["classic"]} <= set(CASES)


@cache
def two_futures(name):
    """A site's last weeks of history and first days, and a step in the second evening.

    The second task differs from that step on, and measures its scales again.
    """
    site = replace(load_task(name).of("validation").sites[-1], like=name)
    start, day = site.periods("validation")[0].start, site.steps_per_day
    role = Role("validation", 21 * day)
    site = cut(site, Period(start - role.start, start + 4 * day), role)
    k = role.start + 43 * day // 24
    return k, [
        load_task(replace(each, scales=None)) for each in (site, with_another_future(site, k))
    ]


def requests(controller, task, stop, delay):
    """What is asked for. What the battery then does may follow the real load, even under delay."""
    asked = []

    def noted(action):
        asked.append(np.ravel(action).tolist())
        return action

    class Listening:
        def reset(self, briefing):
            self.agent = deepcopy(controller)
            self.agent.reset(briefing)

        def act(self, now):
            return noted(self.agent.act(now))

    def step(*arguments):
        actions, state = controller.step(*arguments)
        return noted(actions), state

    listening = (
        replace(controller, step=step) if isinstance(controller, BatchActor) else Listening()
    )
    period = Period(task.sites[0].role.start, stop)
    run_episode(task, "validation", 0, period, listening, delay=delay)
    return asked


def steps_until_a_change(agent, name, delay):
    """From the first step that differs to the first request that does, or None for over two."""
    k, tasks = two_futures(name)
    if agent in ("features", "raw"):
        options = {"observation": agent, "delay": delay}
        controller = BatchActor(
            lambda seen, *_: (np.sin(seen.sum(1)), None), "battery", False, options
        )
    else:
        terms = Terms(options={"delay": delay})
        controller = resolve_on_terms(agent, load_task(name), terms).controllers[0]
    before, after = (requests(controller, task, k + 2, delay) for task in tasks)
    differing = [n for n, (a, b) in enumerate(zip(before, after, strict=True)) if a != b]
    return differing[0] - (len(before) - 2) if differing else None


@pytest.mark.parametrize(("agent", "task"), [(a, t) for t in SUITES["field"] for a in built_in(t)])
def test_on_the_field_no_request_changes_before_the_data_does(agent, task):
    assert steps_until_a_change(agent, task, delay=False) in (0, 1, None)


@pytest.mark.parametrize(("agent", "task"), [(a, t) for t in DELAYED for a in built_in(t)])
def test_under_delay_no_request_changes_in_the_step_whose_load_does(agent, task):
    assert steps_until_a_change(agent, task, delay=True) in (1, None)


@pytest.mark.parametrize("task", SUITES["field"])
@pytest.mark.parametrize("agent", ["self-consumption", "features", "raw"])
def test_the_change_is_seen_at_once_and_under_delay_a_step_later(agent, task):
    assert [steps_until_a_change(agent, task, delay) for delay in (False, True)] == [0, 1]
