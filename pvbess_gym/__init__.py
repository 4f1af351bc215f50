"""A building with PV and a battery, as Gymnasium environments. Importing this registers them."""

from pkgutil import resolve_name as _resolve
from typing import TYPE_CHECKING, Any

from pvbess_gym.agent import Agent, Briefing, Now
from pvbess_gym.battery import Battery
from pvbess_gym.errors import AgentError, InputError, InputWarning
from pvbess_gym.registry import register_environments as _register
from pvbess_gym.site import Site

if TYPE_CHECKING:
    from pvbess_gym.readers.frames import site_from_pandas
    from pvbess_gym.readers.site_file import load_site
    from pvbess_gym.tasks import Task, load_task

__all__ = [
    "Agent",
    "AgentError",
    "Battery",
    "Briefing",
    "InputError",
    "InputWarning",
    "Now",
    "Site",
    "Task",
    "load_site",
    "load_task",
    "site_from_pandas",
]

# These need Numba or pandas, which are slow to import.
_ON_FIRST_USE = {
    "Task": "tasks",
    "load_task": "tasks",
    "load_site": "readers.site_file",
    "site_from_pandas": "readers.frames",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _resolve(f"{__name__}.{_ON_FIRST_USE[name]}:{name}")


_register()
