"""A building with PV and a battery, as Gymnasium environments. Importing this registers them."""

from pkgutil import resolve_name as _resolve
from typing import TYPE_CHECKING, Any

from pvbess_gym.agent import Agent, Briefing, Now
from pvbess_gym.common.errors import AgentError, InputError, InputWarning
from pvbess_gym.model.battery import Battery
from pvbess_gym.model.site import Site
from pvbess_gym.model.tariff import DemandCharge, Tariff
from pvbess_gym.tasks.registry import register_environments as _register

if TYPE_CHECKING:
    from pvbess_gym.readers.sites.frames import site_from_pandas
    from pvbess_gym.readers.sites.site_file import load_site
    from pvbess_gym.tasks.load import load_task
    from pvbess_gym.tasks.task import Task

__all__ = [
    "Agent",
    "AgentError",
    "Battery",
    "Briefing",
    "DemandCharge",
    "InputError",
    "InputWarning",
    "Now",
    "Site",
    "Tariff",
    "Task",
    "load_site",
    "load_task",
    "site_from_pandas",
]

# These need Numba or pandas, which are slow to import.
_ON_FIRST_USE = {
    "Task": "tasks.task",
    "load_task": "tasks.load",
    "load_site": "readers.sites.site_file",
    "site_from_pandas": "readers.sites.frames",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _resolve(f"{__name__}.{_ON_FIRST_USE[name]}:{name}")


_register()
