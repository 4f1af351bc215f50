"""The whole `pvbess sweep` command, start-up and plot included, on one core and on two."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import joblib

ROUNDS = 5
WORK_SECONDS = 46  # of all the jobs together, so that a run takes as long on any machine
SWEEP = """
tasks = "hotel"
agents = "self-consumption"
lifetime = {{ years = 4, discount_rate = 0.05 }}
site.battery.count = {counts}
"""


def _seconds(jobs: int, out: Path, cores: int) -> float:
    """Where the system allows it, the command and its workers are confined to the cores."""

    def confine() -> None:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    (file := out.with_suffix(".toml")).write_text(SWEEP.format(counts=[*range(1, jobs + 1)]))
    command = [sys.executable, "-m", "pvbess_bench", "sweep", file, "--out", out]
    began = time.perf_counter()
    subprocess.run(
        [*map(str, command), "--workers", str(cores)],
        preexec_fn=confine if hasattr(os, "sched_setaffinity") else None,
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - began


def _count_jobs(out: Path) -> int:
    """How many jobs fill `WORK_SECONDS`. The trial run also fills the compiler's cache."""
    _seconds(2, out, cores=1)
    with (out / "results.csv").open(newline="") as file:
        return round(WORK_SECONDS / min(float(row["seconds"]) for row in csv.DictReader(file))) or 1


def run() -> None:
    if joblib.cpu_count() < 2:
        print("The sweep's speed-up needs two cores, and this machine has one.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        jobs = _count_jobs(folder / "trial")
        # They take turns, so that both meet the same changes in the machine's load.
        rounds = [
            [_seconds(jobs, folder / f"{turn}-{cores}", cores) for cores in (1, 2)]
            for turn in range(ROUNDS)
        ]
    one, two = (median(seconds) for seconds in zip(*rounds, strict=True))
    ratios = sorted(a / b for a, b in rounds)
    title = f"`pvbess sweep`, {jobs} battery sizes, each for 4 years of the hotel"
    print(f"| {title} | Seconds | Speed against one core |")
    print("|---|---:|---:|")
    print(f"| One core | {one:.1f} | 1.00 |")
    spread = f"{ROUNDS} rounds: {ratios[0]:.2f} to {ratios[-1]:.2f}"
    print(f"| Two cores | {two:.1f} | {median(ratios):.2f} ({spread}) |")
