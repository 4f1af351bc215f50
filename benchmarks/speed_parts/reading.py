"""One year of quarter-hours beside ten: reading the files, and `pvbess bench` on them.

The load is a utility's kind of file: a preamble, US dates on the local clock with both of its
changes, newest row first. The PV has offsets and watts. The peer for reading is pandas, which is
told each file's layout. Memory there is the peak that `tracemalloc` sees. A `bench` row is a new
process, the median of three. Its ratios leave out the start-up, which one week's run measures.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pvbess_gym import load_site
from speed_parts.commands import measure

ZONE, US_TIME = "America/Los_Angeles", "%m/%d/%Y %I:%M %p"
DAYS = (7, 365, 3650)
SITE = f"""
timezone = "{ZONE}"
load.file = "load.csv"
pv.file = "pv.csv"
battery = {{ capacity_kwh = 13.5, power_kw = 5, efficiency = 0.94 }}

[tariff]
buy = 0.20
sell = 0.05
periods = [{{ buy = 0.45, days = "weekdays", hours = "16:00-21:00" }}]
"""


def _write_site(folder: Path, days: int) -> Path:
    times = pd.date_range("2014-01-01", periods=96 * days, freq="15min", tz=ZONE)
    rng, hour = np.random.default_rng(0), times.hour.to_numpy()
    kwh = (0.1 + 0.2 * (hour >= 17) + rng.exponential(0.1, len(times))).round(3)
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * np.repeat(rng.random(days), 96)
    load = pd.DataFrame({"Start": times.strftime(US_TIME), "Usage (kWh)": kwh})[::-1]
    folder.mkdir()
    (folder / "load.csv").write_text("Account,12345\n\n" + load.to_csv(index=False))
    pd.DataFrame({"Time": times, "AC (W)": (5000 * sun).round(1)}).to_csv(
        folder / "pv.csv", index=False
    )
    (folder / "site.toml").write_text(SITE)
    return folder / "site.toml"


def _with_pandas(site: Path) -> None:
    load = pd.read_csv(site.with_name("load.csv"), skiprows=2)[::-1]
    pd.to_datetime(load["Start"], format=US_TIME).dt.tz_localize(ZONE, ambiguous="infer")
    pd.to_datetime(pd.read_csv(site.with_name("pv.csv"))["Time"], utc=True)


def _in_process(job: Callable[[], object]) -> tuple[float, float]:
    seconds = []
    for _ in range(3):
        began = time.process_time()
        job()
        seconds.append(time.process_time() - began)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def _row(
    label: str,
    one: tuple[float, float],
    ten: tuple[float, float],
    base: tuple[float, float] = (0, 0),
) -> None:
    slower, larger = ((b - fixed) / (a - fixed) for a, b, fixed in zip(one, ten, base, strict=True))
    print(
        f"| {label} | {one[0]:.2f} | {ten[0]:.2f} | {slower:.1f} "
        f"| {one[1]:,.0f} | {ten[1]:,.0f} | {larger:.1f} |",
        flush=True,
    )


def run() -> None:
    print("| Job | 1 year, s | 10 years, s | Ratio | 1 year, MB | 10 years, MB | Ratio |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        sites = [_write_site(Path(folder, str(days)), days) for days in DAYS]
        for label, read in (("`load_site`", load_site), ("pandas, as a peer", _with_pandas)):
            one, ten = (_in_process(partial(read, site)) for site in sites[1:])
            _row(label, one, ten)
        for agent in ("self-consumption", "sdp"):
            commands = [
                ["-m", "pvbess_bench", "bench", str(site), "--agent", agent] for site in sites
            ]
            measure(commands[0], folder)  # compiles
            rounds = [[measure(command, folder) for command in commands] for _ in range(3)]
            week, one, ten = map(tuple, np.median(rounds, axis=0))
            _row(f"`pvbess bench --agent {agent}`", one, ten, week)
    print(
        "\nA year is 35,040 rows in each of two files. Reading is timed in CPU seconds. The "
        "ratios of `bench`, which includes the oracle, are net of the same command on one week."
    )
