"""The way into training. Importing this loads no torch."""

import hashlib
import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvbess_agents.extras import require_rl
from pvbess_agents.inference.policy import Policy
from pvbess_agents.inference.weights import load_policy
from pvbess_agents.training.curve import Progress
from pvbess_agents.training.recipes import make_recipe, require_packages
from pvbess_agents.training.run_folder import RunFolder
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import remove_drafts
from pvbess_gym.tasks.load import TaskLike, load_task
from pvbess_gym.tasks.task import Task

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

# Stored runs hold a hash of just these fields, in this order. Adding one would lock them out.
_FINGERPRINTED = {
    "plants": """step_hours min_kwh new_capacity_kwh charge_kwh discharge_kwh charge_efficiency
        discharge_efficiency wear_per_kwh import_limit_kwh export_limit_kwh power_scale_kw
        reward_scale grid_scale_kwh charge_levels has_minimum""",
    "steps": "net_kwh buy_per_kwh sell_per_kwh capacity_kwh fixed minimum closes_month",
    "hinges": "above_kw extra_per_kw",
    "tiers": "above_kwh extra_per_kwh",
}


def make_sb3_env(task: TaskLike, n_envs: int = 1, **options: Any) -> "VecEnv":
    """The native vector environment as a Stable-Baselines3 `VecEnv`. MaskablePPO works on it too.

    Args:
        task: A task's name, a site file, a task file or a `Site`.
        n_envs: How many environments step together.
        options: Those of `gym.make_vec`, such as `action` and `split`, but for `autoreset_mode`.
    """
    require_rl("make_sb3_env")
    from pvbess_agents.sb3.vec_env import BatteryVecEnv

    return BatteryVecEnv(task, n_envs, **options)


def train(
    algorithm: str,
    task: TaskLike,
    *,
    out: str | os.PathLike[str],
    seed: int | None = None,
    steps: int | None = None,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Policy:
    """Train on the training split, and return the policy that did best on the validation split.

    Args:
        algorithm: `apg`, `ddpg`, `td3`, `sac` or `ppo`. The last four with `-plain` after them,
            as in `ppo-plain`, are Stable-Baselines3 as it comes.
        task: A task's name, a site file, a task file or a `Site`.
        out: The run's folder. It gets the weight file, the curve, logs and a checkpoint.
        seed: 0 by default. The same seed gives the same weights on the same machine.
        steps: Environment steps, in place of the recipe's.
        settings: Values in place of the recipe's, by name.
        resume: Go on with the run in `out`, with its own seed and recipe. Only `steps` may change.
            This unpickles the checkpoint, so resume only runs of your own.
        overwrite: Replace the run in `out`.
        progress: Called after each validation with the steps done, the steps in all, and the curve
            so far: a list of `(steps, seconds, validation_saving)`.

    Raises:
        InputError: The arguments can't be used, or the folder holds another run.
        AgentError: The weights diverged. The best policy from before that stays in `out`.
    """
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")
    if seed is not None and not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise InputError(f"The seed is {seed!r}: it must be a whole number from 0 to {2**32 - 1}.")
    task, folder = load_task(task), RunFolder(Path(out))
    settings = dict(settings or {}) | ({} if steps is None else {"steps": steps})
    make_recipe(algorithm, task, settings)
    require_packages(algorithm, "Training")
    if resume and not folder.record.exists():
        raise InputError(f"{folder.path} holds no run to resume. Leave out --resume to start one.")
    if not resume and not (overwrite and folder.read_record()):
        folder.check_free()
    from pvbess_agents.training.run import Run

    with folder.locked():
        identity = {"algorithm": algorithm, "task": task.name, "data": _fingerprint(task)}
        earlier = (folder.read_record() if resume else None) or {}
        if earlier.get("algorithm") == algorithm:
            settings = earlier["recipe"] | settings
        recipe = make_recipe(algorithm, task, settings)
        seed = int(earlier.get("seed", 0) if seed is None else seed)
        record = identity | {"seed": seed, "recipe": recipe.model_dump(mode="json")}
        if resume:
            _check_same_run(folder, earlier, record)
        run = Run(algorithm, task, recipe, seed, folder)
        if resume and folder.checkpoint.exists():
            run.restore()
        elif resume:
            _check_untrained(folder)
        else:
            if overwrite:
                folder.clear()
            folder.check_free()  # again, now that no other run can get in
        remove_drafts(folder.path)
        folder.write_record(record)
        run.finish(progress or (lambda *_: None))
    return load_policy(folder.policy)


def _fingerprint(task: Task) -> str:
    """Changes when the files or settings of a training or validation site do."""
    parts = (task.of("train"), task.of("validation")) if task.has_roles else (task,)
    digest = hashlib.sha256()
    for part in parts:
        for table, names in _FINGERPRINTED.items():
            for name in names.split():
                digest.update(getattr(part.world, table)[name].tobytes())
        digest.update(part.world.active.tobytes())
    return digest.hexdigest()[:16]


def _check_untrained(folder: RunFolder) -> None:
    """With no checkpoint a run starts over, which mustn't cost it a trained policy."""
    if folder.policy.exists() and load_policy(folder.policy).info.steps:
        raise InputError(
            f"{folder.checkpoint} is missing, so the run can't go on. Its policy is not affected. "
            "Start a new run in another folder, or replace this one with --overwrite."
        )


def _check_same_run(folder: RunFolder, earlier: dict[str, Any], wanted: dict[str, Any]) -> None:
    before, now = ({**record, **record["recipe"]} for record in (earlier, wanted))
    for name, value in now.items():
        if name not in ("recipe", "steps") and before.get(name, value) != value:
            change = f"{name} {before[name]!r}, not {value!r}"
            raise InputError(
                f"{folder.path} holds a run with {'other site data' if name == 'data' else change}"
                ". Only the steps can change on --resume: start a new run in another folder."
            )
