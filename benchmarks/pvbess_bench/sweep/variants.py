"""A sweep's task at one point of its `[site]` axes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pvbess_bench.sweep.keys import digest
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import locate
from pvbess_gym.tasks.changed import with_settings
from pvbess_gym.tasks.load import load_task
from pvbess_gym.tasks.registry import full_name
from pvbess_gym.tasks.task import CHANGED, Task


@dataclass(frozen=True, eq=False)
class Variant:
    """A built-in task travels to a worker as its name, and any other with its data."""

    task: Task
    _digests: dict[tuple[str, ...], str] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        return self.task.name

    def sha256(self, *splits: str) -> str:
        """Of the sites that serve these splits. Without roles, that is all of them."""
        parts = splits if self.task.has_roles else ("all",)
        if parts not in self._digests:
            sites = [site for split in parts for site in self.task.of(split).sites]
            self._digests[parts] = digest(sites)
        return self._digests[parts]


def make_variant(task: str, settings: Mapping[str, Any], sweep_file: Path) -> Variant:
    """`task` is a built-in name, or a site or task file's path from the sweep file's folder."""
    if full_name(task):
        loaded = load_task(task)
        if settings:
            loaded = with_settings(loaded, settings, sweep_file.parent, f"{sweep_file}: [site]")
        return Variant(loaded)
    if not task.lower().endswith(".toml"):
        load_task(task)  # suggests the nearest name
        raise InputError(f"{task}: a site file's name must end in .toml.")
    loaded = load_task(locate(sweep_file.parent, task), settings=settings)
    return Variant(Task(task + CHANGED if settings else task, loaded.sites))
