"""A cold `solve` beside QuantEcon's sparse policy iteration, and a year of Algorithm 2.

Cold means that nothing is carried over: `solve` builds its cost table and starts from values of 0.
QuantEcon is handed its matrices ready-made, and only its `solve` is timed. It is capped at 10
iterations, because ties keep its policy changing until it reaches any cap.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from statistics import median

import numpy as np
from quantecon.markov import DiscreteDP

from pvbess_baselines import make_baseline, solve
from pvbess_baselines.paper.solver import PAPER_DISCOUNT
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.markov.mdp import Levels
from pvbess_gym.markov.month import fit_month
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.load import load_task

PEER_ITERATIONS = 10
ROUNDS = 5


def _seconds(job: Callable[[], object], repeats: int = 1) -> float:
    began = time.process_time()
    for _ in range(repeats):
        job()
    return (time.process_time() - began) / repeats


def _row(levels: Levels) -> str:
    mdp = fit_month(load_task("hotel").sites[0], 7, levels)
    cost, transitions, states, actions = mdp.state_action_form()
    peer = DiscreteDP(-cost, transitions, PAPER_DISCOUNT, states, actions)

    def theirs() -> object:
        return peer.solve("policy_iteration", max_iter=PEER_ITERATIONS)

    # The peer's Bellman operator checks our answer, and these first calls compile both sides.
    values = -solve(mdp).values.ravel()
    residual = np.abs(peer.bellman_operator(values) - values).max()
    theirs()
    # Taking turns puts both through the same changes in the machine's load.
    rounds = [(_seconds(lambda: solve(replace(mdp)), 50), _seconds(theirs)) for _ in range(ROUNDS)]
    ours_s, theirs_s = (median(times) for times in zip(*rounds, strict=True))
    return (
        f"| {tuple(levels)} | {len(values):,} | {1e3 * ours_s:.2f} | {1e3 * theirs_s:.0f} "
        f"| {theirs_s / ours_s:.0f} | {residual:.0e} |"
    )


def _year_seconds() -> float:
    task, agent = load_task("hotel"), make_baseline("periodic-mdp")
    site = task.sites[0]
    run_episode(task, "all", 0, Period(0, 5 * site.steps_per_day), agent)  # compiles
    year = Period(0, site.steps)
    return median(_seconds(lambda: run_episode(task, "all", 0, year, agent)) for _ in range(3))


def run() -> None:
    print("| Levels | States | `solve`, ms | QuantEcon, ms | Ratio | Bellman residual of `solve` |")
    print("|---|---:|---:|---:|---:|---:|")
    for levels in (Levels(10, 6, 6), Levels(20, 6, 6)):
        print(_row(levels))
    print(
        f"\nThe model is the hotel's July, and QuantEcon is capped at {PEER_ITERATIONS} iterations."
        f" The hotel's year under `periodic-mdp`, with a refit and a solve each day, takes "
        f"{_year_seconds():.2f} s. The paper reports 4.26 s for each day, on its own machine."
    )
