"""What stands between the harness and a user's code: copies, checks of actions, and errors."""

import copy
import inspect
from collections.abc import Callable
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


def fresh_function(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy, on which `reset()` has been called if it has one, or if a method's object has."""
    function = fresh(function)
    reset = getattr(getattr(function, "__self__", function), "reset", None)
    if callable(reset) and _needs_no_arguments(reset):
        reset()
    return function


def _needs_no_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    except ValueError:  # a built-in, such as a list's `clear`, may have no signature
        pass
    return True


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
