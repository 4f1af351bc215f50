"""From anything that a user may call a task to a `Task`."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.model.site import Site
from pvbess_gym.tasks.like import made_like
from pvbess_gym.tasks.registry import SUITES, TASKS, full_name
from pvbess_gym.tasks.task import Task, built_in

TaskLike = str | os.PathLike[str] | Site | Task


def load_task(
    task: TaskLike,
    *,
    settings: Mapping[str, Any] | None = None,
    sites: Iterable[str | int] | None = None,
) -> Task:
    """A task from its name, a site file, a task file or a `Site`.

    With `settings` or `sites`, the task's name says that it is changed.

    Args:
        task: A name without a version means `-v0`.
        settings: Keys of the site file to change at every site, as a sweep takes them:
            `{"battery.capacity_kwh": 20, "tariff.sell": 0}`.
        sites: The sites to keep, by name or by index.

    Raises:
        InputError: The message names the file or argument, and the cause.
    """
    if settings is not None and not isinstance(settings, Mapping):
        raise InputError(f"settings is {settings!r}: write it as {{'battery.capacity_kwh': 20}}.")
    if isinstance(task, str | os.PathLike) and not full_name(task):
        loaded = _from_file(task, settings or {})
    else:
        loaded = _as_task(task)
        if settings:
            from pvbess_gym.tasks.changed import with_settings  # pandas is slow to import

            loaded = with_settings(loaded, settings, Path(), "settings")
    return loaded if sites is None else _with_only(loaded, sites)


def _as_task(task: object) -> Task:
    if isinstance(task, Task):
        return task
    if isinstance(task, Site):
        return Task(task.name, (made_like(task, task.like) if task.like is not None else task,))
    if name := full_name(task):
        return built_in(name)
    raise InputError(f"A task is a name, a site file or a Site, not {type(task).__name__}.")


def _from_file(given: str | os.PathLike[str], settings: Mapping[str, Any]) -> Task:
    path = Path(given)
    if path.suffix.lower() != ".toml" and not path.is_file():
        if given in SUITES:
            names = ", ".join(name.removesuffix("-v0") for name in SUITES[str(given)])
            raise InputError(f"{given} is a suite, and one task is needed here. It has {names}.")
        error = unknown("task", os.fspath(given), [name.removesuffix("-v0") for name in TASKS])
        raise InputError(f"{error} A site file's name ends in .toml.")
    # pandas is slow to import
    from pvbess_gym.common.source import reading
    from pvbess_gym.readers.sites.site_file import load_site
    from pvbess_gym.tasks.changed import by_dotted_key
    from pvbess_gym.tasks.task_file import is_task_file, read_task_file

    overrides = by_dotted_key(settings)
    with reading(path):
        if is_task_file(path):
            task = read_task_file(path, overrides)
        else:
            task = _as_task(load_site(path, overrides))
    return task.with_sites(task.sites) if settings else task


def _with_only(task: Task, chosen: Iterable[str | int]) -> Task:
    """The sites stay in the task's order. A name means each role that has a site of that name."""
    wanted = list(chosen) if isinstance(chosen, Iterable) else [chosen]
    if isinstance(chosen, str):
        wanted = [chosen]
    names = [site.name for site in task.sites]
    for site in wanted:
        if isinstance(site, bool) or site not in (*names, *task.indices):
            indices = f"An index from {task.indices[0]} to {task.indices[-1]} works too."
            raise InputError(f"sites: {unknown('site', site, names)} {indices}")
    if not wanted:
        raise InputError("sites is empty: name at least one.")
    kept = [
        site
        for index, site in zip(task.indices, task.sites, strict=True)
        if index in wanted or site.name in wanted
    ]
    return task if len(kept) == len(names) else task.with_sites(kept)
