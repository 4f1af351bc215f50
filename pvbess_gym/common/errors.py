"""What the project raises and warns when the fault is in what it was given."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that can't be used. The message names the place, the cause and the way out."""


class InputWarning(UserWarning):
    """Input that was used, but repaired or only partly modelled."""


class AgentError(RuntimeError):
    """An agent raised, or gave an action that can't be used. The message has the step."""


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that isn't one of `known`, with the nearest one suggested."""
    names = list(known)
    nearest = get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {given!r}.{hint} Choose from: {', '.join(names)}.")
