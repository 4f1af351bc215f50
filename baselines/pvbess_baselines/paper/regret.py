"""Any policy's exact value and regret on `PVBESS/Markov-v0`, with no rollouts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvbess_baselines.paper.evaluation import policy_values
from pvbess_baselines.paper.solver import PAPER_DISCOUNT, solve
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.markov.env import MarkovEnv
from pvbess_gym.markov.mdp import Mdp


@dataclass(frozen=True, eq=False, kw_only=True)
class Regret:
    """A policy beside the optimum, in expected discounted costs. Lower is better.

    Attributes:
        value: The policy's cost from the start of an episode, as `reset()` draws it.
        optimal_value: The optimal policy's cost from there.
        regret: The first less the second.
        score: 0 for an idle battery and 1 for the optimum, or None if those are the same.
        values: (T, N) The policy's cost from each hour and state.
        optimal_values: (T, N) The optimal policy's.
    """

    value: float
    optimal_value: float
    regret: float
    score: float | None
    values: Floats = field(repr=False)
    optimal_values: Floats = field(repr=False)


def _ask(env: MarkovEnv, function: Callable[..., Any], masked: bool, batched: bool) -> NDArray[Any]:
    """The function's answer in each state, as a table."""
    period, count = env.mdp.shape
    inputs: list[NDArray[Any]] = [env.observations.reshape(period * count, -1).copy()]
    if masked:
        inputs.append(np.tile(env.mdp.action_masks, (period, 1)))
    given = function(*inputs) if batched else [function(*row) for row in zip(*inputs, strict=True)]
    answers = _numbers(given)
    if answers.shape[:1] != (period * count,):
        raise InputError(
            f"The policy was given {period * count} observations at once, but its answer has the "
            f"shape {answers.shape}. If it takes one at a time, pass batched=False."
        )
    table = answers.reshape(period, count, -1)
    return table[..., 0] if table.shape[-1] == 1 else table


def _numbers(given: Any) -> Floats:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The policy must give an array of actions or of chances, not {type(given).__name__}. "
            "For an SB3 model, pass `lambda seen: model.predict(seen, deterministic=True)[0]`."
        ) from error


def _checked(mdp: Mdp, table: Floats) -> Ints | Floats:
    actions = mdp.action_masks.shape[1]
    if table.shape == mdp.shape:
        fine, needed = np.isin(table, range(actions)), f"a whole number from 0 to {actions - 1}"
    elif table.shape == (*mdp.shape, actions):
        fine = (table >= 0).all(axis=2) & (np.abs(table.sum(axis=2) - 1) < 1e-4)
        needed = "chances that add up to 1"
    else:
        raise InputError(
            f"The policy has the shape {table.shape}: it needs {mdp.shape} for action indices, or "
            f"{(*mdp.shape, actions)} for their chances."
        )
    if not fine.all():
        hour, state = np.argwhere(~fine)[0]
        raise InputError(
            f"At hour {hour}, state {state}, the policy gives {table[hour, state]}, not {needed}."
        )
    # A float32 softmax misses 1 by about 1e-7, which the long horizon would multiply.
    return table.astype(np.int64) if table.ndim == 2 else table / table.sum(axis=2, keepdims=True)


def regret(
    env: gym.Env[Any, Any],
    policy: ArrayLike | Callable[..., Any],
    discount: float = PAPER_DISCOUNT,
    *,
    masked: bool = False,
    batched: bool = True,
) -> Regret:
    """How much more a policy costs than the optimal one, exactly.

    An action that the mask forbids is cut to the nearest allowed one, as in the environment.

    Args:
        env: A `PVBESS/Markov-v0`. Its wrappers are not applied, and its episode is left alone.
        policy: A table of action indices (T, N) or of their chances (T, N, actions). Or a function
            that takes all observations (B, F) and gives indices (B,) or chances (B, actions).
        discount: γ, for each step.
        masked: Whether the function takes the action masks (B, actions) as a second argument.
        batched: False for a function that takes one observation at a time.
    """
    model = getattr(env, "unwrapped", env)
    if not isinstance(model, MarkovEnv):
        raise InputError(f"regret needs a PVBESS/Markov-v0, not {type(model).__name__}.")
    mdp = model.mdp
    optimal_values = solve(mdp, discount).values
    table = _ask(model, policy, masked, batched) if callable(policy) else _numbers(policy)
    values = policy_values(mdp, _checked(mdp, table), discount)
    idle_values = policy_values(mdp, np.full(mdp.shape, mdp.idle_action), discount)
    value, best, idle = (
        float(mdp.start_distribution @ each[0]) for each in (values, optimal_values, idle_values)
    )
    return Regret(
        value=value,
        optimal_value=best,
        regret=max(value - best, 0.0),  # only rounding takes it lower
        score=(idle - value) / (idle - best) if idle - best > 1e-9 * (1 + abs(idle)) else None,
        values=values,
        optimal_values=optimal_values,
    )
