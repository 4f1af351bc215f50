"""`evaluate` on functions, modules and lists, with wrappers and the environment's options."""

from collections import deque
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch

from factories import random_site
from loops import cost_of, plain_loop, street
from pvbess_agents.inference.shipped import shipped_paths
from pvbess_baselines.registry import BASELINES
from pvbess_bench import evaluate
from pvbess_gym import AgentError, InputError, InputWarning, load_task

pytestmark = pytest.mark.filterwarnings("error::pvbess_gym.InputWarning")

STREET = street()


def make_env(**options):
    return gym.make("PVBESS/Site-v0", site=STREET, split="test", **options)


def scored(policy, **more):
    return cost_of(evaluate(policy, STREET, **{"action": "battery"} | more))


def reactive(seen):
    return np.tanh(np.sum(seen) / 3)


def smoothing():
    """A closure, which `copy.deepcopy` leaves as it is."""
    past = deque(maxlen=50)

    def policy(seen):
        past.append(seen[0])
        return 0.5 - np.mean(past)

    return policy, past


def test_state_that_outlives_an_episode_is_warned_of():
    with pytest.warns(InputWarning, match="carries state"):
        scored(smoothing()[0])


def test_reset_is_called_on_a_function_and_on_a_methods_object():
    expected = pytest.approx(plain_loop(make_env(), lambda: smoothing()[0], 4))
    policy, past = smoothing()
    policy.reset = past.clear

    class Holder:
        def reset(self):
            past.clear()

        def act(self, seen):
            return policy(seen)

        __call__ = act

    assert [scored(each) for each in (policy, Holder().act, Holder())] == [expected] * 3


class Recurrent(torch.nn.Module):
    def __init__(self, inputs):
        super().__init__()
        torch.manual_seed(0)
        self.cell, self.drop = torch.nn.GRUCell(inputs, 1), torch.nn.Dropout()
        self.state = None

    def forward(self, seen):
        self.state = self.cell(self.drop(seen), self.state)
        return self.state


def test_a_recurrent_module_gets_the_score_of_a_plain_loop_and_is_left_as_it_was():
    env = make_env()
    inputs = env.observation_space.shape[0]

    def make_policy():
        module = Recurrent(inputs).eval()
        return lambda seen: module(torch.tensor(seen)[None]).item()

    module = Recurrent(inputs)
    assert scored(module) == pytest.approx(plain_loop(env, make_policy, 4))
    assert (module.training, module.state) == (True, None)


def test_a_module_may_give_preferences_or_take_the_plain_array():
    class ForArrays(torch.nn.Module):
        def forward(self, seen):
            return torch.from_numpy(seen).sum().div(3).tanh()

    assert scored(ForArrays()) == pytest.approx(scored(reactive))
    env = make_env(action="discrete")
    torch.manual_seed(0)
    module = torch.nn.Linear(env.observation_space.shape[0], env.action_space.n)
    expected = plain_loop(env, lambda: lambda seen: module(torch.tensor(seen)).argmax().item(), 4)
    assert scored(module, action="discrete") == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"observation": "raw", "delay": True, "reward": "cost"}])
def test_a_frame_stacked_policy_gets_the_score_of_a_plain_loop(options):
    def stack(env):
        return gym.wrappers.FrameStackObservation(env, 4)

    def policy(frames):
        return np.tanh(frames[-1].sum() - frames[0].sum())

    expected = plain_loop(stack(make_env(**options)), lambda: policy, 4)
    assert scored(policy, wrap=stack, **options) == pytest.approx(expected)


def test_a_dict_observation_reaches_a_function_in_physical_units():
    def self_consumption(seen):
        assert seen["hour"].item() in range(24)
        return 0.0

    expected = cost_of(evaluate("self-consumption", STREET))
    assert scored(self_consumption, action="grid", observation="dict") == pytest.approx(expected)


class StartingFull(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(options={"stored_kwh": 4.0})

    def step(self, action):
        seen, _, terminated, truncated, info = self.env.step(action)
        return seen, 1.0, terminated, truncated, info | {"cost": 0.0}


class LookingAhead(gym.Wrapper):
    def reset(self, **keywords):
        self.env.reset()
        self.env.step(0.0)
        return self.env.reset()


def test_wrappers_change_neither_the_start_nor_the_bill():
    assert scored(reactive, wrap=StartingFull) == scored(reactive)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (lambda env: gym.wrappers.TimeLimit(env, 24), "after 24 of its 48 steps"),
        (lambda env: make_env(), "don't step the environment"),
        (lambda env: None, "must return a Gymnasium environment"),
        (LookingAhead, "in the middle"),
    ],
)
def test_wrappers_that_would_change_the_episodes_fail(wrap, cause):
    with pytest.raises(AgentError, match=cause):
        scored(reactive, wrap=wrap)


def test_a_list_is_one_agents_seeds():
    policies = [reactive, lambda seen: -reactive(seen), "self-consumption"]
    alone = [evaluate(policy, STREET, action="grid").score for policy in policies]
    together = evaluate(policies, STREET, action="grid")
    assert together.seed_scores == pytest.approx(alone)
    assert together.score == pytest.approx(np.mean(alone))
    assert together.interval[0] < together.score < together.interval[1]


def test_weight_files_run_alike_by_name_in_a_list_and_behind_wrappers():
    files = shipped_paths("ppo", "hotel-v0")
    by_name = evaluate("ppo", "hotel", "validation")
    assert evaluate(files, "hotel", "validation").bill == by_name.bill
    behind = evaluate(files[0], "hotel", "validation", wrap=gym.Wrapper)
    assert behind.bill == pytest.approx(by_name.of_seed(0).bill)


@pytest.mark.parametrize("wrap", [None, gym.Wrapper])
def test_the_training_span_is_every_training_step_once_from_an_empty_battery(wrap):
    result = evaluate(lambda _: 0.0, STREET, "train", "grid", wrap=wrap)
    assert result.trace["time"].tolist() == STREET.sites[0].clock.tolist()
    assert result.bill == pytest.approx(evaluate("self-consumption", STREET, "train").bill)


def test_a_learner_is_marked_on_the_span_that_it_learned_on():
    file = shipped_paths("ppo", "hotel-v0")[0]
    assert [evaluate(file, "hotel", s).seen_data for s in ("train", "validation")] == [True, False]


@pytest.mark.parametrize(
    ("options", "marks"),
    [
        ({"observation": "raw", "history_hours": 2, "episode_hours": 9, "spread": True}, ()),
        ({"delay": True}, ("delay",)),
        ({"foresight_hours": 1}, ("foresight",)),
        ({"settings": {"battery.capacity_kwh": 20}}, ("changed task",)),
        ({"sites": ["c"]}, ("changed task",)),
    ],
)
def test_other_rules_are_marked_and_scored_as_in_the_environment(options, marks):
    result = evaluate(reactive, STREET, action="battery", **options)
    expected = plain_loop(make_env(**options), lambda: reactive, len(result.yardsticks))
    assert (cost_of(result), result.marks) == (pytest.approx(expected), marks)
    assert all(mark in repr(result) for mark in marks)


@pytest.mark.parametrize("agent", [*BASELINES, "oracle"])
def test_every_baseline_runs_under_delay(agent):
    result = evaluate(agent, random_site(5, days=4), "all", delay=True)
    assert result.marks == ("delay",)
    assert result.score <= 1 + 1e-6


def test_under_delay_an_agent_acts_on_the_step_before():
    site = replace(random_site(0), import_limit_kw=np.inf, export_limit_kw=np.inf)
    told = []

    class Listening:
        def reset(self, briefing):
            pass

        def act(self, now):
            told.append(now.load_kw * site.step_hours)
            return 0.0

    evaluate(Listening(), site, "all", delay=True)
    assert told == pytest.approx([0, *site.load_kwh[:-1]])


def test_foresight_that_an_agent_cannot_use_is_warned_of():
    with pytest.warns(InputWarning, match="tells it nothing"):
        evaluate("idle", STREET, foresight_hours=4)


def test_shipped_learners_run_on_a_site_that_is_like_their_task():
    site = replace(load_task("homes").sites[0], name="mine", like="homes")
    result = evaluate("ppo", site, "validation")
    assert result.costs == pytest.approx(evaluate("ppo", "homes", "validation").costs[:, :2])
    assert result.seen_data


@pytest.mark.parametrize(
    ("agent", "keywords", "cause"),
    [
        ([], {}, "empty"),
        (["oracle", "idle"], {}, "no seeds"),
        ("sdp", {"wrap": gym.Wrapper}, "not shown observations"),
        ("idle", {"wrap": 3}, "must be a function"),
        ("idle", {"observation": "rwa"}, "Did you mean 'raw'"),
        ("idle", {"delay": "no"}, "True or False"),
        ("idle", {"episode_hours": 0}, "episode_hours is 0"),
        ("ppo", {"observation": "raw"}, "trained with observation='features'"),
        (torch.nn.Linear(1, 1), {}, "which action mode"),
    ],
)
def test_unusable_arguments_are_refused(agent, keywords, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(agent, "hotel", **keywords)
