"""Change the future, and no earlier observation, reward or scale may change."""

from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest

from pvbess_gym import load_task
from pvbess_gym.model.site import cut
from pvbess_gym.model.splits import Period, Role
from pvbess_gym.tasks.registry import TASKS

HISTORY_DAYS = 30


@cache
def two_futures(name, hour):
    """A site, the same with other data from step k on, and k. Each measures its own scales."""
    whole = load_task(name).of("validation").sites[-1]
    start, day = whole.periods("validation")[0].start, whole.steps_per_day
    role = Role("validation", HISTORY_DAYS * day)
    site = cut(replace(whole, like=name), Period(start - role.start, start + 5 * day), role)
    k = role.start + day + hour * day // 24
    later = np.arange(site.steps) >= k
    # From the clock alone: tomorrow's prices come out at a time of day, or all are known.
    unpublished = np.zeros(site.steps)
    if (minute := site.tariff.published_at_minute) is not None:
        last_day = (site.clock[k - 1] + np.timedelta64(1440 - minute, "m")).astype("datetime64[D]")
        unpublished = site.clock.astype("datetime64[D]") > last_day
    prices = {key: vars(site.tariff)[key] + unpublished for key in ("buy_per_kwh", "sell_per_kwh")}
    changed = replace(
        site,
        load_kwh=site.load_kwh + 2 * later * site.load_kwh.max(),
        unaged_pv_kwh=site.unaged_pv_kwh + later * site.load_kwh.max(),
        tariff=replace(site.tariff, **prices),
        scales=None,
    )
    return load_task(site), load_task(changed), k


def first_change(name, hour, **options):
    """From step k to the first whose observation differs. Rewards before k must be the same."""
    *tasks, k = two_futures(name, hour)
    runs = []
    for task in tasks:
        env = gym.make("PVBESS/Site-v0", site=task, split="validation", **options).unwrapped
        first, info = env.reset()
        steps = [env.step([np.sin(t)]) for t in range(info["start"], k + 1)]
        seen = [first, *(step[0] for step in steps)]
        flat = [gym.spaces.flatten(env.observation_space, each) for each in seen]
        runs.append((np.array(flat), [step[1] for step in steps[:-1]]))
    (before, rewards), (after, other_rewards) = runs
    assert rewards == other_rewards
    return np.flatnonzero((before != after).any(axis=1))[0] + info["start"] - k


@pytest.mark.parametrize("observation", ["features", "raw", "dict"])
@pytest.mark.parametrize("name", TASKS)
def test_a_change_is_first_seen_at_its_step_or_under_delay_at_the_next(name, observation):
    for hour in (11, 20):  # before and after tomorrow's prices come out
        steps = [first_change(name, hour, observation=observation, delay=d) for d in (False, True)]
        assert steps == [0, 1]


@pytest.mark.parametrize("name", TASKS)
def test_the_scales_come_from_history_alone(name):
    (site,), (changed,) = (task.sites for task in two_futures(name, 11)[:2])
    assert changed.scales == site.scales
    assert replace(site, load_kwh=2 * site.load_kwh, scales=None).scales != site.scales


@pytest.mark.parametrize("observation", ["features", "raw", "dict"])
@pytest.mark.parametrize(("name", "steps"), [("cambridge-v0", 3), ("sydney-v0", 6)])
def test_foresight_sees_just_as_far_as_it_is_asked_to(name, steps, observation):
    assert first_change(name, 11, observation=observation, foresight_hours=3) == -steps
