"""What stands between the harness and a user's code: copies, checks of actions, and errors."""

import copy
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from pvbess_gym.common.errors import AgentError
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period

Copied = TypeVar("Copied")


def fresh(controller: Copied) -> Copied:
    try:
        return copy.deepcopy(controller)
    except Exception as error:
        raise TypeError(
            f"each episode needs a copy of the agent, and copy.deepcopy failed: {error}. Open "
            "files, locks and sessions in reset, or define __deepcopy__"
        ) from error


def one_number(chosen: Any) -> float:
    """From a number, or from a list, an array or a tensor that holds just one."""
    with suppress(TypeError, ValueError, RuntimeError):
        value = (chosen if hasattr(chosen, "item") else np.asarray(chosen)).item()
        if not isinstance(value, str | bytes):
            return float(value)
    message = f"the action must be one number, not {chosen!r}"
    if isinstance(chosen, tuple):
        message += ". Of an SB3 model's predict, return the first item"
    raise TypeError(message)


def failure(error: BaseException, site: Site, period: Period, step: int | None) -> AgentError:
    """The error that says where a controller failed. `step` is None before the first one."""
    time = str(site.clock[period.start if step is None else step]).replace("T", " ")
    place = f"in reset, before step {period.start}" if step is None else f"at step {step}"
    return AgentError(f"Failed {place} ({site.name}, {time}): {type(error).__name__}: {error}")
