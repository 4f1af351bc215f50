"""All that a run needs in order to go on exactly as if it had never stopped.

This is the project's only pickle, and only a resumed run opens it.
"""

import pickle
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from pvbess_agents.inference.policy import Policy
from pvbess_agents.training.curve import Point
from pvbess_agents.training.learner import Learner
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import atomic_path

FORMAT_VERSION = 1
# Checkpoints of 0.1.0 name these modules.
_MOVED = {
    "pvbess_agents.curve": "pvbess_agents.training.curve",
    "pvbess_agents.layers": "pvbess_agents.inference.layers",
    "pvbess_agents.learners": "pvbess_agents.training.sb3.models",
    "pvbess_agents.policy": "pvbess_agents.inference.policy",
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(_MOVED.get(module, module), name)


def save_checkpoint(path: Path, learner: Learner, curve: list[Point], best: Policy) -> None:
    state = {"format_version": FORMAT_VERSION, **learner.state(), "curve": curve, "best": best}
    with atomic_path(path) as draft, draft.open("wb") as file:
        cloudpickle.dump(state, file)


def restore_checkpoint(path: Path, learner: Learner) -> tuple[list[Point], Policy]:
    """Put a new learner where the checkpoint was. Returns the curve and the best policy."""
    try:
        with path.open("rb") as file:
            state = _Unpickler(file).load()
        if state["format_version"] > FORMAT_VERSION:
            raise ValueError("it has a newer format version")
        learner.restore(state)
        return state["curve"], state["best"]
    except Exception as error:  # a damaged pickle can raise anything
        raise InputError(
            f"{path} is damaged, or from other versions of the packages ({error}). The best policy "
            "so far is not affected. To train again, start a new run in another folder."
        ) from error
