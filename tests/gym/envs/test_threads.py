"""Threads share the steps of a wide vector environment, and change nothing else."""

import gc
import multiprocessing
import pickle
import threading
import time

import gymnasium as gym
import numpy as np
import pytest

from factories import random_site
from pvbess_gym import InputError

WIDE = 1601  # enough for three threads, and no whole number of their claims
SITE = random_site(3, days=30)


def make(threads, count=WIDE, **options):
    envs = gym.make_vec("PVBESS/Site-v0", count, site=SITE, threads=threads, **options)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return envs


def workers():
    return {thread for thread in threading.enumerate() if thread.name == "pvbess-step"}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"action": "targets", "observation": "raw", "delay": True},
        {"action": "discrete", "foresight_hours": 2, "autoreset_mode": "SameStep"},
    ],
    ids=["features", "raw", "same-step"],
)
def test_threads_give_the_trajectories_of_one(options):
    one, three = (make(threads, max_episode_steps=25, **options) for threads in (1, 3))
    for _ in range(60):
        actions = one.action_space.sample()
        (*ours, info), (*expected, expected_info) = three.step(actions), one.step(actions)
        np.testing.assert_equal(ours, expected)
        if "final_obs" in info:
            info["final_obs"], expected_info["final_obs"] = (
                np.stack(each["final_obs"]) for each in (info, expected_info)
            )
        np.testing.assert_equal(info, expected_info)


def test_the_threads_start_at_the_first_step_and_end_with_the_environment():
    before, envs = workers(), make(3)
    assert workers() <= before
    envs.step(np.zeros(WIDE))
    started = workers() - before
    assert len(started) == 2
    del envs
    gc.collect()
    for thread in started:
        thread.join(30)
        assert not thread.is_alive()


@pytest.mark.skipif(not hasattr(time, "pthread_getcpuclockid"), reason="needs a thread's own clock")
def test_the_other_thread_is_given_work():
    before, envs = workers(), make(2, 20_000)
    envs.step(np.zeros(20_000))
    (worker,) = workers() - before
    clock, deadline = time.pthread_getcpuclockid(worker.ident), time.monotonic() + 60
    began, own_began = time.clock_gettime(clock), time.thread_time()
    # Only waking up would take it some microseconds a step, and a step takes a thousand.
    while time.clock_gettime(clock) - began < 0.1 * (time.thread_time() - own_began) + 0.005:
        envs.step(np.zeros(20_000))
        assert time.monotonic() < deadline


def test_a_narrow_environment_starts_no_thread():
    before, envs = workers(), make(4, 64)
    envs.step(np.zeros(64))
    assert workers() <= before


def test_a_nan_moves_no_environment_and_a_pickle_goes_the_same_way():
    envs = make(2, observation="raw")
    envs.step(np.ones(WIDE))
    twin = pickle.loads(pickle.dumps(envs))
    with pytest.raises(InputError, match=f"environment {WIDE - 1} is NaN"):
        envs.step(np.append(np.ones(WIDE - 1), np.nan))
    np.testing.assert_equal(envs.step(-np.ones(WIDE)), twin.step(-np.ones(WIDE)))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_goes_on_with_threads_of_its_own():
    envs, (ours, theirs) = make(2), multiprocessing.Pipe()
    envs.step(np.ones(WIDE))
    child = multiprocessing.get_context("fork").Process(
        target=lambda: theirs.send((envs.step(-np.ones(WIDE))[1], len(workers()))), daemon=True
    )
    child.start()
    assert ours.poll(60)
    np.testing.assert_equal(ours.recv(), (envs.step(-np.ones(WIDE))[1], 1))
    child.join()


@pytest.mark.parametrize("threads", [0, -1, 1.5, "all"])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(InputError, match=r"threads is .*a whole number, 1 or more"):
        make(threads)
