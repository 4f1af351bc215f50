"""Print the table of docs/training.md: what each addition to plain PPO is worth on validation.

python scripts/ablation.py --out runs/ablation
"""

import argparse
from pathlib import Path
from statistics import fmean
from typing import Any

from pvbess_agents import Policy, load_policy, train
from pvbess_agents.inference.shipped import shipped_path
from pvbess_agents.training.recipes import make_recipe
from pvbess_agents.training.run import Run
from pvbess_agents.training.run_folder import RunFolder
from pvbess_bench import evaluate
from pvbess_gym import Task, load_task

TASKS = ("sydney-demand", "cambridge")
SEEDS = range(3)

_FEATURES = {"observation": "features"}
# The bill's own reward comes hours after the action, so it needs a horizon and a real critic.
_UNSHAPED = {
    "copies": 0,
    "shaping": False,
    "discount": 0.97,
    "gae_lambda": 0.9,
    "rollout_steps": 32,
    "critic_hidden": (64, 64),
    "learning_rate": 2e-3,
    "clip_range": 0.2,
}
# Each row's algorithm and settings. With none, the shipped weights are those runs.
ROWS: dict[str, tuple[str, dict[str, Any]]] = {
    "`ppo-plain`": ("ppo-plain", {}),
    "+ forecast features": ("ppo-plain", _FEATURES),
    "+ the `targets` action": ("ppo-plain", _FEATURES | {"action": "targets"}),
    "+ tuned settings": ("ppo", _UNSHAPED | {"correct": "nothing"}),
    "+ a rule to start from": ("ppo", _UNSHAPED),
    "+ a shaped reward": ("ppo", {"copies": 0}),
    "+ varied sites and prices: `ppo`": ("ppo", {}),
}


def trained(row: int, task: Task, seed: int, out: Path) -> Policy:
    """A run that `out` holds already is taken up where it stopped."""
    algorithm, settings = list(ROWS.values())[row]
    if not settings:
        return load_policy(shipped_path(algorithm, task.name, seed))
    run = RunFolder(out / f"{task.name}-{row}-{seed}")
    resume = run.record.exists()
    return train(algorithm, task, out=run.path, seed=seed, settings=settings, resume=resume)


def untrained(task: Task, seed: int) -> Policy:
    recipe = make_recipe("ppo", task, {"copies": 0, "shaping": False})
    return Run("ppo", task, recipe, seed, RunFolder(Path())).policy()


def cell(policies: list[Policy], task: Task) -> str:
    scores = [score or 0.0 for score in evaluate(policies, task, "validation").seed_scores]
    return f"{fmean(scores):z.3f} ({min(scores):z.3f} to {max(scores):z.3f})".replace("-", "−")


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="the folder for the runs")
    out, tasks = parser.parse_args().out, [load_task(name) for name in TASKS]
    print_row("Recipe", *(f"`{name}`" for name in TASKS))
    print("|---|" + "--:|" * len(tasks))
    for row, label in enumerate(ROWS):
        print_row(label, *(cell([trained(row, t, s, out) for s in SEEDS], t) for t in tasks))
    print_row("`ppo` before training", *(cell([untrained(t, s) for s in SEEDS], t) for t in tasks))


if __name__ == "__main__":
    main()
