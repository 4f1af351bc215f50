"""Each task beside CartPole-v1, through `gym.make` and through `gym.make_vec`.

Both sides run on one core, with Gymnasium's default wrappers, random actions drawn beforehand, and
their resets. They take turns, and the median of the rounds counts.
"""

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
SIZES = (1, 16, 256, 4096, 65_536)
SCALED = "PVBESS/HotelDemand-v0"  # the slowest task

Timer = Callable[[], float]  # runs a round, and gives its steps a second


def _actions(env: Any) -> list[Any]:
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(64)]


def _single(env_id: str, steps: int = 50_000) -> Timer:
    env = gym.make(env_id)
    actions = _actions(env)

    def one_round() -> float:
        began = time.perf_counter()
        for action in islice(cycle(actions), steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps / (time.perf_counter() - began)

    return one_round


def _vector(env_id: str, count: int) -> Timer:
    envs = gym.make_vec(env_id, num_envs=count, vectorization_mode="vector_entry_point")
    actions, calls = _actions(envs), min(4_000_000 // count, 5000)

    def one_round() -> float:
        began = time.perf_counter()
        for action in islice(cycle(actions), calls):
            envs.step(action)
        return count * calls / (time.perf_counter() - began)

    return one_round


def _compare(ours: Timer, peer: Timer) -> str:
    """Three cells: our steps a second, the peer's, and the ratio."""
    rounds = [(ours(), peer()) for _ in range(1 + ROUNDS)][1:]  # the first one compiles
    our_speed, peer_speed = (median(speeds) for speeds in zip(*rounds, strict=True))
    ratio = median(a / b for a, b in rounds)
    return f"{round(our_speed, -3):,.0f} | {round(peer_speed, -3):,.0f} | {ratio:.2f}"


def _megabytes(env_id: str, count: int) -> float:
    """The peak of what making, resetting and stepping allocates. The task is loaded already."""
    tracemalloc.start()
    envs = gym.make_vec(env_id, num_envs=count, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def run() -> None:
    print(f"| Steps a second | Values | One | CartPole | Ratio | {WIDE:,} | CartPole | Ratio |")
    print("|---|" + "---:|" * 7)
    for env_id, *_ in TASKS.values():
        single = _compare(_single(env_id), _single(PEER))
        vector = _compare(_vector(env_id, WIDE), _vector(PEER, WIDE))
        observations = len(gym.make(env_id).reset()[0])
        print(f"| `{env_id}` | {observations} | {single} | {vector} |", flush=True)

    print(f"\n| `{SCALED}` × | Steps a second | CartPole | Ratio | MB | CartPole, MB |")
    print("|---:|" + "---:|" * 5)
    for count in SIZES:
        speeds = _compare(_vector(SCALED, count), _vector(PEER, count))
        memory = " | ".join(f"{_megabytes(env_id, count):.2f}" for env_id in (SCALED, PEER))
        print(f"| {count:,} | {speeds} | {memory} |", flush=True)
