"""Actions from a CSV file, for an agent that runs elsewhere. `pvbess bench --trace` writes one."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pvbess_bench.harness import scoring
from pvbess_bench.leaderboard.contents.actions import Actions
from pvbess_bench.leaderboard.episodes import TEST
from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import decode, listed, quoted, read_bytes, reading
from pvbess_gym.model.site import Site
from pvbess_gym.tasks.task import Task

_COLUMNS = ("task", "site", "time", "battery_kwh")
_HUGE_KWH = 1e30  # past any battery's limit, and within float32


def read_trace(path: Path) -> pd.DataFrame:
    """A table with the columns `_COLUMNS` and `agent`, which tells the seeds apart."""
    with reading(path):
        text = decode(read_bytes(path))
        try:
            table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        except ValueError as error:
            raise InputError(f"it can't be read as CSV: {error}") from error
        if missing := [name for name in _COLUMNS if name not in table]:
            raise InputError(f"it has no column {listed(missing)}. It needs {', '.join(_COLUMNS)}.")
        if table.empty:
            raise InputError("it has no rows.")
        table["agent"] = table.get("agent", "")
        names = list(dict.fromkeys(name.rsplit("#", 1)[0] for name in table["agent"].unique()))
        if len(names) > 1:
            raise InputError(f"it holds {listed(names)}, but an entry is one agent.")
        return _typed(table)


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    times = pd.to_datetime(table["time"], errors="coerce", format="ISO8601", utc=True)
    energies = pd.to_numeric(table["battery_kwh"], errors="coerce")
    for column, values, wanted in (
        ("time", times, "a time such as 2017-03-01 00:00"),
        ("battery_kwh", energies, "a number"),
    ):
        if values.isna().any():
            row = int(values.isna().to_numpy().argmax())
            given = quoted(table[column].iloc[row])
            raise InputError(f"line {row + 2}: {column} is {given}, which is not {wanted}.")
    return table.assign(
        time=times.dt.tz_localize(None), battery_kwh=energies.clip(-_HUGE_KWH, _HUGE_KWH)
    )


def trace_actions(tables: Sequence[tuple[Path, pd.DataFrame]], task: Task) -> Actions:
    """The actions on a task, with a run for each seed in each table."""
    task, runs = task.of(TEST), []
    for path, table in tables:
        rows = table[table["task"].isin([task.name, task.name.removesuffix("-v0")])]
        with reading(path):
            runs += [
                [_site_power_kw(seed, task, site) for site in task.sites]
                for _, seed in rows.groupby("agent", sort=False)
            ]
    if not runs:
        raise InputError(f"{tables[0][0]}: it has no rows for {task.name}.")
    return {
        number: np.array([run[site][start:stop] for run in runs])
        for number, (site, (start, stop)) in enumerate(scoring.episodes(task, TEST))
    }


def _site_power_kw(rows: pd.DataFrame, task: Task, site: Site) -> Floats:
    """For all the site's steps. Rows of an hour that the clock repeats are taken in their order."""
    rows = rows[rows["site"] == site.name].sort_values("time", kind="stable")
    steps = np.flatnonzero(site.split_mask(TEST))
    steps = steps[np.argsort(site.clock[steps], kind="stable")]
    given, wanted = rows["time"].to_numpy(), site.clock[steps]
    if not np.array_equal(given, wanted):
        missing = wanted[~np.isin(wanted.astype(given.dtype), given)]
        cause = f"has none for {missing[0]}" if len(missing) else f"has {len(given):,}"
        raise InputError(
            f"{site.name} of {task.name} needs one row for each of its {len(wanted):,} test steps, "
            f"and {cause}."
        )
    power_kw = np.zeros(site.steps)
    power_kw[steps] = rows["battery_kwh"].to_numpy(float) / site.step_hours
    return power_kw
