"""A task is a named set of sites: one of the built-in four, or a user's own site."""

import os
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.kernels.world import World
from pvbess_gym.model.site import Site
from pvbess_gym.tasks import classic
from pvbess_gym.tasks.registry import TASKS


@dataclass(frozen=True, eq=False)
class Task:
    """Sites that are trained on, and scored, together.

    Attributes:
        name: The full name, such as `homes-v0`, or the name of a user's site.
        sites: The sites.
        builtin: Whether this is one of the released tasks, unchanged.
    """

    name: str
    sites: tuple[Site, ...]
    builtin: bool = False

    @cached_property
    def world(self) -> World:
        return World(self.sites)

    @property
    def has_demand_charges(self) -> bool:
        return any(site.tariff.demand for site in self.sites)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy for another process leaves out what can be rebuilt there."""
        return (_builtin, (self.name,)) if self.builtin else (Task, (self.name, self.sites))


TaskLike = str | os.PathLike[str] | Site | Task


@cache
def _builtin(name: str) -> Task:
    return Task(name, getattr(classic, TASKS[name].builder)(), builtin=True)


def load_task(task: TaskLike) -> Task:
    """A task from its name, a site file or a `Site`. A name without a version means `-v0`."""
    if isinstance(task, Task):
        return task
    if isinstance(task, Site):
        return Task(task.name, (task,))
    if not isinstance(task, str | os.PathLike):
        raise InputError(f"A task is a name, a site file or a Site, not {type(task).__name__}.")
    for name in (task, f"{task}-v0"):
        if name in TASKS:
            return _builtin(str(name))
    if Path(task).suffix.lower() == ".toml" or Path(task).is_file():
        from pvbess_gym.readers.sites.site_file import load_site  # pandas is slow to import

        return load_task(load_site(Path(task)))
    error = unknown("task", os.fspath(task), [name.removesuffix("-v0") for name in TASKS])
    raise InputError(f"{error} A site file's name ends in .toml.")
