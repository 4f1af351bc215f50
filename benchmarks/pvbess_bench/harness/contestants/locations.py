"""A user's agent, named as `module:Class`."""

import sys
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pvbess_gym.common.errors import AgentError, InputError, unknown


def is_location(text: str) -> bool:
    """Whether text has the form `module:Class`."""
    module, colon, attribute = text.partition(":")
    return bool(colon) and all(part.isidentifier() for part in f"{module}.{attribute}".split("."))


def import_location(location: str) -> Any:
    """Like `python -m`, look in the current folder too, but after the installed packages."""
    module = location.partition(":")[0]
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        found = resolve_name(f"{module}:")
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(f"{location}: no module {module!r} here, or installed.") from error
        raise AgentError(f"Failed on import: {type(error).__name__}: {error}") from error
    try:
        return resolve_name(location)
    except AttributeError as error:
        names = [name for name in vars(found) if not name.startswith("_")]
        missing = unknown("name", location.partition(":")[2], names)
        raise InputError(f"{location}: {missing}") from error


def construct(kind: type) -> Any:
    try:
        return kind()
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise AgentError(f"Failed in {kind.__name__}(): {cause}") from error
