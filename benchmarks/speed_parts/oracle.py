"""The oracle beside that of 0.1.0, on years of quarter-hours under demand charges.

Times are CPU seconds without compiling. Memory is that of the whole `pvbess bench` command.
"""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pvbess_gym import Site, load_site, load_task
from pvbess_gym.model.clock import regular_clock
from pvbess_gym.tasks.classic import e19_tariff
from speed_parts.commands import measure
from speed_parts.first_release import TODAY, Timing, first_release, timing

YEARS = 10
NOISY_SITE = """
load = {{ file = "{load}", unit = "kWh" }}
battery = {{ capacity_kwh = 10, power_kw = 5, efficiency = 0.95 }}

[tariff]
buy = 0.20
periods = [{{ hours = "16:00-21:00", buy = 0.50 }}]
demand = [{{ price_per_kw = 5 }}]
"""


def write_noisy_site(folder: Path, years: int) -> Path:
    """A load with no pattern, so that very many steps come close to the peak."""
    clock = regular_clock("2011-01-01", years * 365 * 96, 15)
    load = pd.Series(np.random.default_rng(0).gamma(2, 0.1, len(clock)), clock, name="load")
    file = folder / f"noisy-{years}.toml"
    load.to_csv(file.with_suffix(".csv"), index_label="time", float_format="%.4f")
    file.write_text(NOISY_SITE.format(load=file.with_suffix(".csv").name))
    return file


def _hotel_in_quarter_hours() -> Site:
    """`hotel-demand`, with each hour cut in four and 5% of noise on the load."""
    hotel = load_task("hotel-demand").sites[0]
    clock = regular_clock(hotel.clock[0], 4 * hotel.steps, 15)
    noise = np.random.default_rng(0).lognormal(0, 0.05, len(clock))
    return replace(
        hotel,
        clock=clock,
        step_minutes=15,
        load_kwh=hotel.load_kwh.repeat(4) / 4 * noise,
        unaged_pv_kwh=hotel.unaged_pv_kwh.repeat(4) / 4,
        tariff=e19_tariff(clock),
    )


def _whole(code: Path, site: Site) -> Timing:
    return timing(code, "oracle", [(site, (0, site.steps))])


def compare(label: str, site: Site, old_code: Path) -> Timing:
    """Print a row, and give today's timing."""
    old, new = _whole(old_code, site), _whole(TODAY, site)
    print(
        f"| {label} | {old.seconds:.1f} | {new.seconds:.2f} | {old.seconds / new.seconds:.0f} "
        f"| {abs(new.cost / old.cost - 1):.0e} |",
        flush=True,
    )
    return new


def run() -> None:
    print("| A year of quarter-hours | 0.1.0, s | Now, s | Ratio | Relative difference in cost |")
    print("|---|---:|---:|---:|---:|")
    with first_release() as old_code, tempfile.TemporaryDirectory() as scratch:
        year, decade = (write_noisy_site(Path(scratch), years) for years in (1, YEARS))
        compare("The hotel, with four demand charges", _hotel_in_quarter_hours(), old_code)
        one = compare("Noisy load, with one", load_site(year), old_code)
        ten = _whole(TODAY, load_site(decade))
        command = ["-m", "pvbess_bench", "bench", str(decade), "--agent", "oracle"]
        _, megabytes = measure(command, os.environ.get("NUMBA_CACHE_DIR", ""))
    print(
        f"\n{YEARS} noisy years take {ten.seconds:.1f} s, which is {ten.seconds / one.seconds:.1f} "
        f"times one. `pvbess bench` holds at most {megabytes:,.0f} MB for them."
    )
