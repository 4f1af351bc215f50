"""Each task beside CartPole-v1, through `gym.make` and through `gym.make_vec`.

Both sides have Gymnasium's default wrappers, random actions drawn beforehand, and their resets.
They take turns, and the median of the rounds counts. CartPole has one thread, as it takes no more.
"""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from itertools import cycle, islice
from statistics import median
from typing import Any

import gymnasium as gym

from pvbess_gym.tasks.registry import TASKS

PEER = "CartPole-v1"
ROUNDS = 7
WIDE = 4096
SIZES = (1, 16, 256, 4096, 16_384, 65_536)
SCALED = "PVBESS/CambridgeDemand-v0"  # the slowest task

Timer = Callable[[], float]  # runs a round, and gives its steps a second


def _actions(env: Any) -> list[Any]:
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(64)]


def _single(env_id: str, steps: int = 15_000) -> Timer:
    env = gym.make(env_id)
    for seed in range(200):  # a site's features are computed once, at the first reset there
        env.reset(seed=seed)
    actions = _actions(env)

    def one_round() -> float:
        began = time.perf_counter()
        for action in islice(cycle(actions), steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps / (time.perf_counter() - began)

    return one_round


def _vector(env_id: str, count: int, **options: Any) -> Timer:
    envs = gym.make_vec(env_id, count, vectorization_mode="vector_entry_point", **options)
    actions, calls = _actions(envs), min(1_000_000 // count, 1000)

    def one_round() -> float:
        began = time.perf_counter()
        for action in islice(cycle(actions), calls):
            envs.step(action)
        return count * calls / (time.perf_counter() - began)

    return one_round


def _compare(peer: Timer, *ours: Timer) -> str:
    """Cells: the peer's steps a second, and then each of ours, with its ratio to the peer's."""
    rounds = [[timer() for timer in (peer, *ours)] for _ in range(1 + ROUNDS)]
    peer_speeds, *our_speeds = zip(*rounds[1:], strict=True)  # the first one compiles
    cells = [f"{round(median(peer_speeds), -3):,.0f}"]
    for speeds in our_speeds:
        ratio = median(a / b for a, b in zip(speeds, peer_speeds, strict=True))
        cells += [f"{round(median(speeds), -3):,.0f}", f"{ratio:.2f}"]
    return " | ".join(cells)


def _compare_wide(env_id: str, count: int) -> str:
    ours = (_vector(env_id, count, threads=threads) for threads in (1, 2))
    return _compare(_vector(PEER, count), *ours)


def _seconds_to_a_first_step(env_id: str) -> float:
    """The median of three new processes, with their imports. The kernels are compiled by now."""
    name = env_id if env_id == PEER else f"pvbess_gym:{env_id}"
    code = f"import gymnasium; env = gymnasium.make({name!r})"
    code += "; env.reset(); env.step(env.action_space.sample())"
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True)
        seconds.append(time.perf_counter() - began)
    return median(seconds)


def _megabytes(env_id: str, count: int) -> float:
    """The peak of what making, resetting and stepping allocates. The task is loaded already."""
    tracemalloc.start()
    envs = gym.make_vec(env_id, num_envs=count, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _head(*cells: str) -> None:
    print(f"\n| {' | '.join(cells)} |\n|---|" + "---:|" * (len(cells) - 1))


def run() -> None:
    env_ids = [entry.env_id for entry in TASKS.values()]
    print(f"In steps a second. CartPole's first step takes {_seconds_to_a_first_step(PEER):.2f} s.")
    _head("One environment", "Values", "CartPole", "Ours", "Ratio", "First step, s")
    for env_id in env_ids:
        speeds = _compare(_single(PEER), _single(env_id))
        values, seconds = len(gym.make(env_id).reset()[0]), _seconds_to_a_first_step(env_id)
        print(f"| `{env_id}` | {values} | {speeds} | {seconds:.2f} |", flush=True)

    columns = "CartPole", "One thread", "Ratio", "Two threads", "Ratio"
    _head(f"{WIDE:,} environments", *columns)
    for env_id in env_ids:
        print(f"| `{env_id}` | {_compare_wide(env_id, WIDE)} |", flush=True)

    _head(f"`{SCALED}` ×", *columns, "MB", "CartPole, MB")
    for count in SIZES:
        memory = " | ".join(f"{_megabytes(env_id, count):.2f}" for env_id in (SCALED, PEER))
        print(f"| {count:,} | {_compare_wide(SCALED, count)} | {memory} |", flush=True)
