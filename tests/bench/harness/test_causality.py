"""Change the future, and no agent's earlier actions may change."""

from dataclasses import replace

import numpy as np
import pytest

from factories import random_site
from pvbess_agents.inference.shipped import ALGORITHMS
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness.contestants import resolve
from pvbess_gym import load_task
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.registry import SUITES, TASKS

CASES = [(agent, task) for agent in (*BASELINES, *ALGORITHMS) for task in SUITES["classic"]]
CASES += [(agent, seed) for agent in BASELINES for seed in (1, 4)]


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
