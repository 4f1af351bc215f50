"""Print the table of docs/training.md: each shipped agent's scores, beside its untrained network's.

python scripts/training_report.py
"""

from pathlib import Path
from statistics import fmean

from scipy import stats

from pvbess_agents import load_policy
from pvbess_agents.inference.shipped import ALGORITHMS, SEEDS, shipped_paths
from pvbess_agents.training.recipes import make_recipe
from pvbess_agents.training.run import Run
from pvbess_agents.training.run_folder import RunFolder
from pvbess_bench import evaluate
from pvbess_gym import Task, load_task
from pvbess_gym.tasks.registry import TASKS

HEADINGS = "Task|Algorithm|Test|Lowest seed|Untrained|Validation|Steps|CPU seconds"


def scores(agent: object, task: Task, span: str) -> list[float]:
    return [score or 0.0 for score in evaluate(agent, task, span).seed_scores]


def untrained_score(algorithm: str, task: Task, seed: int) -> float:
    recipe = make_recipe(algorithm, task, {"copies": 0})  # the first weights don't depend on them
    return scores(Run(algorithm, task, recipe, seed, RunFolder(Path())).policy(), task, "test")[0]


def row(algorithm: str, task: Task) -> list[str]:
    infos = [load_policy(path).info for path in shipped_paths(algorithm, task.name)]
    test = scores(algorithm, task, "test")
    margin = stats.t.ppf(0.975, len(test) - 1) * stats.sem(test)
    return [
        f"`{task.name}`",
        f"`{algorithm}`",
        f"{fmean(test):.3f} ± {margin:.3f}",
        f"{min(test):.3f}",
        f"{fmean(untrained_score(algorithm, task, seed) for seed in SEEDS):.3f}",
        f"{fmean(scores(algorithm, task, 'validation')):.3f}",
        f"{infos[0].recipe['steps']:,}",
        f"{fmean(info.seconds or 0 for info in infos):.0f}",
    ]


def main() -> None:
    headings = HEADINGS.split("|")
    print("|", " | ".join(headings), "|\n|---|---|" + "--:|" * (len(headings) - 2))
    for task in map(load_task, TASKS):
        for algorithm in ALGORITHMS:
            print("|", " | ".join(row(algorithm, task)), "|", flush=True)


if __name__ == "__main__":
    main()
