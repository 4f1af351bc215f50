"""A tape's steps as nodes of torch's graph."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from pvbess_agents.apg.tape import Tape, observations_back, steps_back
from pvbess_gym.common.arrays import Observations
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.engine import Engine
from pvbess_gym.kernels.compile import linked

Module = Callable[[Tensor], Tensor]


def _array(tensor: Tensor, kind: torch.dtype) -> Any:
    """A contiguous copy, which a kernel may write to."""
    return tensor.detach().to("cpu", kind).numpy().copy()


class _Backwards:
    """The kernels that take a tape back, with their types resolved once."""

    def __init__(self, tape: Tape) -> None:
        self.tape, d_states = tape, tape.blank_gradient()
        d_costs, d_actions = np.zeros(len(d_states)), tape.actions[0]
        self.steps = linked(steps_back, tape.recording, 0, d_costs, d_states, d_actions)
        self.observations = linked(
            observations_back, tape.recording, 0, tape.observations[0], d_states
        )


class _Step(torch.autograd.Function):
    """Step t. The tape has the state, and `link` stands for it, to carry its derivative."""

    @staticmethod
    def forward(
        context: Any, actions: Tensor, link: Tensor, back: _Backwards, t: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        tape, context.back, context.t = back.tape, back, t
        tape.actions[t] = _array(actions, torch.float64)
        tape.advance(t)
        costs = np.where(t < tape.lengths, tape.outcomes["cost"][t], 0.0)
        return torch.tensor(tape.observations[t + 1]), torch.tensor(costs), torch.zeros_like(link)

    @staticmethod
    @once_differentiable
    def backward(context: Any, d_seen: Tensor, d_costs: Tensor, d_link: Tensor) -> Any:
        back, t = context.back, context.t
        d_states, d_actions = _array(d_link, torch.float64), np.zeros(back.tape.actions.shape[1:])
        back.observations(back.tape.recording, t + 1, _array(d_seen, torch.float32), d_states)
        back.steps(back.tape.recording, t, _array(d_costs, torch.float64), d_states, d_actions)
        return torch.from_numpy(d_actions), torch.from_numpy(d_states), None, None


def _like(module: Module) -> Tensor:
    """A tensor of the type and on the device that the module's inputs need."""
    weights = module.parameters() if isinstance(module, torch.nn.Module) else ()
    return next((each for each in weights if each.is_floating_point()), torch.zeros(0).float())


def _actions(module: Module, seen: Tensor, widths: tuple[int, ...]) -> Tensor:
    actions, count = module(seen), len(seen)
    if not isinstance(actions, Tensor):
        raise InputError(f"The module gives a {type(actions).__name__}: it must give a tensor.")
    shaped = actions[:, None] if actions.ndim == 1 else actions
    if shaped.shape not in [(count, width) for width in widths]:
        wanted = " or ".join(f"({count}, {width})" for width in widths)
        raise InputError(f"The module gives a shape of {tuple(actions.shape)}, not {wanted}.")
    return shaped


def output_width(module: Module, seen: Observations) -> int:
    with torch.no_grad():
        return _actions(module, torch.tensor(seen).to(_like(module)), (1, 2)).shape[1]


def costs(module: Module, engine: Engine, observations: Observations) -> Tensor:
    """(n,) Of the episodes that the engine was just reset to."""
    tape = Tape(engine, int((engine.states["cut"] - engine.states["row"]).max()))
    tape.start(observations)
    back, like = _Backwards(tape), _like(module)
    seen, link = torch.tensor(observations), torch.from_numpy(tape.blank_gradient())
    total = torch.zeros(engine.count, dtype=torch.float64)
    for t in range(len(tape.actions)):
        actions = _actions(module, seen.to(like), (engine.width,)).to("cpu", torch.float64)
        seen, added, link = _Step.apply(actions, link, back, t)  # type: ignore[no-untyped-call]
        total = total + added
    return total.to(like.device)
