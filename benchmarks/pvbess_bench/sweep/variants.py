"""A sweep's task at one point of its `[site]` axes."""

from pathlib import Path

from pvbess_bench.sweep.jobs import Variant
from pvbess_bench.sweep.spec import Settings
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import locate
from pvbess_gym.tasks.changed import with_settings
from pvbess_gym.tasks.load import load_task
from pvbess_gym.tasks.registry import full_name
from pvbess_gym.tasks.task import CHANGED


def builtin_name(task: str) -> str | None:
    """The full name of a built-in task, or None for anything else."""
    return full_name(task)


def make_variant(task: str, settings: Settings, sweep_file: Path) -> Variant:
    """`task` is a built-in name, or a site or task file's path from the sweep file's folder."""
    if full_name(task):
        loaded = load_task(task)
        if settings:
            loaded = with_settings(loaded, settings, sweep_file.parent, f"{sweep_file}: [site]")
        return Variant(loaded.name, loaded.sites, builtin=loaded.builtin)
    if not task.lower().endswith(".toml"):
        load_task(task)  # suggests the nearest name
        raise InputError(f"{task}: a site file's name must end in .toml.")
    loaded = load_task(locate(sweep_file.parent, task), settings=settings)
    return Variant(task + CHANGED if settings else task, loaded.sites, builtin=False)
