"""From anything that a user may call a task to a `Task`."""

import os
from pathlib import Path

from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.model.site import Site
from pvbess_gym.tasks.registry import SUITES, TASKS, full_name
from pvbess_gym.tasks.task import Task, built_in

TaskLike = str | os.PathLike[str] | Site | Task


def load_task(task: TaskLike) -> Task:
    """A task from its name, a site file or a `Site`. A name without a version means `-v0`."""
    if isinstance(task, Task):
        return task
    if isinstance(task, Site):
        return Task(task.name, (task,))
    if not isinstance(task, str | os.PathLike):
        raise InputError(f"A task is a name, a site file or a Site, not {type(task).__name__}.")
    if name := full_name(task):
        return built_in(name)
    if Path(task).suffix.lower() == ".toml" or Path(task).is_file():
        from pvbess_gym.readers.sites.site_file import load_site  # pandas is slow to import

        return load_task(load_site(Path(task)))
    if task in SUITES:
        names = ", ".join(name.removesuffix("-v0") for name in SUITES[str(task)])
        raise InputError(f"{task} is a suite, and one task is needed here. It has {names}.")
    error = unknown("task", os.fspath(task), [name.removesuffix("-v0") for name in TASKS])
    raise InputError(f"{error} A site file's name ends in .toml.")
