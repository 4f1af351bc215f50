"""All that a run needs in order to go on exactly as if it had never stopped.

This is the project's only pickle, and only a resumed run opens it.
"""

import pickle
import random
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
import numpy as np
import torch

from pvbess_agents.inference.policy import Policy
from pvbess_agents.training.curve import Point
from pvbess_agents.training.training_env import TrainingEnv
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import atomic_path

FORMAT_VERSION = 1
_REBUILT = ("env", "_logger")
# Checkpoints of 0.1.0 name these modules.
_MOVED = {
    "pvbess_agents.curve": "pvbess_agents.training.curve",
    "pvbess_agents.layers": "pvbess_agents.inference.layers",
    "pvbess_agents.learners": "pvbess_agents.training.learners",
    "pvbess_agents.policy": "pvbess_agents.inference.policy",
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(_MOVED.get(module, module), name)


def save_checkpoint(path: Path, model: Any, curve: list[Point], best: Policy) -> None:
    generators = random.getstate(), np.random.get_state(), torch.get_rng_state()  # noqa: NPY002
    state = {
        "format_version": FORMAT_VERSION,
        "model": {name: value for name, value in vars(model).items() if name not in _REBUILT},
        "position": model.env.position,
        "generators": generators,
        "curve": curve,
        "best": best,
    }
    with atomic_path(path) as draft, draft.open("wb") as file:
        cloudpickle.dump(state, file)


def _put(array: Any, stored: Any) -> None:
    """Records go by name, so that a field which came later keeps its fresh value."""
    if stored.dtype.names is None:
        array[:] = stored
    for name in stored.dtype.names or ():
        _put(array[name], stored[name])


def restore_checkpoint(path: Path, model: Any) -> tuple[list[Point], Policy]:
    """Put a newly built model where the checkpoint was. Returns the curve and the best policy."""
    envs: TrainingEnv = model.env
    envs.reset()
    try:
        with path.open("rb") as file:
            state = _Unpickler(file).load()
        if state["format_version"] > FORMAT_VERSION:
            raise ValueError("it has a newer format version")
        vars(model).update(state["model"])
        for array, stored in zip(envs.position, state["position"], strict=True):
            _put(array, stored)
        random.setstate(state["generators"][0])
        np.random.set_state(state["generators"][1])  # noqa: NPY002
        torch.set_rng_state(state["generators"][2])
        return state["curve"], state["best"]
    except Exception as error:  # a damaged pickle can raise anything
        raise InputError(
            f"{path} is damaged, or from other versions of the packages ({error}). The best policy "
            "so far is not affected. To train again, start a new run in another folder."
        ) from error
