"""The trained agents that come with the package: `trained/<task>/<algorithm>-<seed>`."""

from pathlib import Path

_ADDITIONS = (
    "forecast features, a rule to start from, a reward shaped in hindsight and varied training data"
)
_PLAIN = (
    "as it comes, after a short run: default settings, raw observations, the battery action and "
    "the environment's own reward"
)

# What each row of a table has in it.
METHODS = {
    "ddpg": f"Stable-Baselines3's DDPG, with {_ADDITIONS}",
    "td3": f"Stable-Baselines3's TD3, with {_ADDITIONS}",
    "sac": f"Stable-Baselines3's SAC, with {_ADDITIONS}",
    "ppo": f"Stable-Baselines3's PPO, with {_ADDITIONS}",
    "apg": "A network on forecast features, trained by the bill's gradient through the simulator",
    "ddpg-plain": f"Stable-Baselines3's DDPG {_PLAIN}",
    "ppo-plain": f"Stable-Baselines3's PPO {_PLAIN}",
}
ALGORITHMS = tuple(METHODS)
SEEDS = range(5)
_PLAIN_SEEDS = range(3)
_FOLDER = Path(__file__).parents[1] / "trained"


def shipped_seeds(algorithm: str) -> range:
    """The seeds that ship, on the tasks where the algorithm does."""
    return _PLAIN_SEEDS if algorithm.endswith("-plain") else SEEDS


def shipped_path(algorithm: str, task_name: str, seed: int) -> Path:
    """Where a shipped weight file belongs."""
    return _FOLDER / task_name / f"{algorithm}-{seed}.safetensors"


def shipped_paths(algorithm: str, task_name: str) -> list[Path]:
    """The weight files for a task's full name, by seed. Other names have none."""
    # A site may be called anything, so its name is never made into a path unchecked.
    if algorithm not in ALGORITHMS or task_name not in (task.name for task in _FOLDER.glob("*")):
        return []
    paths = (shipped_path(algorithm, task_name, seed) for seed in shipped_seeds(algorithm))
    return [path for path in paths if path.is_file()]
