"""The trained agents that come with the package: `trained/<task>/<algorithm>-<seed>`."""

from pathlib import Path

ALGORITHMS = ("ddpg", "td3", "sac", "ppo")
SEEDS = range(5)
_FOLDER = Path(__file__).parents[1] / "trained"


def shipped_path(algorithm: str, task_name: str, seed: int) -> Path:
    """Where a shipped weight file belongs."""
    return _FOLDER / task_name / f"{algorithm}-{seed}.safetensors"


def shipped_paths(algorithm: str, task_name: str) -> list[Path]:
    """The weight files for a task's full name, by seed. Other names have none."""
    # A site may be called anything, so its name is never made into a path unchecked.
    if algorithm not in ALGORITHMS or task_name not in (task.name for task in _FOLDER.glob("*")):
        return []
    paths = (shipped_path(algorithm, task_name, seed) for seed in SEEDS)
    return [path for path in paths if path.is_file()]
