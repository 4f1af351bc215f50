"""With NUMBA_DISABLE_JIT=1 the kernels run as plain Python, to the same results."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np

from factories import random_site
from pvbess_gym.model.splits import Role

CASES = (
    ({}, {"action": "discrete"}),
    ({}, {"action": "grid", "observation": "raw", "delay": True}),
    ({"role": Role("train", 0)}, {"action": "targets"}),  # the field features
)


def trajectories():
    found = []
    for changes, options in CASES:
        site = replace(random_site(3, days=4, step_minutes=60), **changes)
        envs = gym.make_vec("PVBESS/Site-v0", 2, site=site, max_episode_steps=4, **options)
        envs.action_space.seed(0)
        found += envs.reset(seed=0)[0].ravel().tolist()
        for _ in range(7):
            seen, rewards, *_ = envs.step(envs.action_space.sample())
            found += [*seen.ravel().tolist(), *rewards]
    return found


def test_plain_python_gives_what_compiled_code_gives():
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-W", "error", __file__], env=variables)
    np.testing.assert_allclose(json.loads(printed), trajectories(), rtol=1e-4, atol=1e-4)


if __name__ == "__main__":
    print(json.dumps(trajectories()))
