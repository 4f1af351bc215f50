"""A torch module as a function of the observation. Nothing here imports torch before its user."""

import copy
import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from pvbess_gym.envs.rollout.guards import fresh_function

_WIDEST_ACTION = 2


def is_torch_module(candidate: object) -> bool:
    return "torch" in sys.modules and isinstance(candidate, sys.modules["torch"].nn.Module)


class ModulePolicy:
    """Gives a copy of the module, in eval mode, each observation as a batch of one.

    A module that can't take that gets the environment's own array, as any function does.
    """

    def __init__(self, module: Any, discrete: bool) -> None:
        self._module, self._discrete = module, discrete
        self._takes_batches: bool | None = None

    def reset(self) -> None:
        self._module = fresh_function(self._module)
        self._module.eval()

    def __deepcopy__(self, memo: object) -> "ModulePolicy":
        """`reset` makes the copy."""
        return copy.copy(self)

    def __call__(self, observation: Any) -> Any:
        import torch

        with torch.no_grad():
            if self._takes_batches is None:
                self._takes_batches = self._try_batch(observation)
            chosen = self._module(self._batch(observation) if self._takes_batches else observation)
        if not isinstance(chosen, torch.Tensor):
            return chosen
        values = chosen.cpu().numpy().ravel()
        if not self._discrete or np.isnan(values).any():
            return values
        return values.argmax() if len(values) > 1 else values[0]

    def _try_batch(self, observation: Any) -> bool:
        """If neither way works, the batch's error is the one to show."""
        return self._works(self._batch(observation)) or not self._works(copy.deepcopy(observation))

    def _works(self, shown: Any) -> bool:
        """It is tried on a spare copy, since a module may keep state."""
        try:
            chosen = copy.deepcopy(self._module)(shown)
            return self._discrete or math.prod(np.shape(chosen)) <= _WIDEST_ACTION
        except Exception:
            return False

    def _batch(self, observation: Any) -> Any:
        import torch

        if isinstance(observation, Mapping):
            return {key: self._batch(part) for key, part in observation.items()}
        like = next(self._module.parameters(), torch.zeros(0))
        return torch.tensor(np.asarray(observation)[None], dtype=like.dtype, device=like.device)
