"""The whole `pvbess sweep` command, start-up and plot included, on one core and on two."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import joblib

SIZING = Path(__file__).parents[2] / "examples" / "sizing.toml"
WARM_UP = 'tasks = "hotel"\nagents = "idle"\nlifetime = { years = 1, discount_rate = 0.0 }'


def _seconds(file: Path, out: Path, cores: int) -> float:
    """Where the system allows it, the command and its workers are confined to the cores."""

    def confine() -> None:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    command = [sys.executable, "-m", "pvbess_bench", "sweep", file, "--out", out]
    began = time.perf_counter()
    subprocess.run(
        [*map(str, command), "--workers", str(cores)],
        preexec_fn=confine if hasattr(os, "sched_setaffinity") else None,
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - began


def run() -> None:
    if joblib.cpu_count() < 2:
        print("The sweep's speed-up needs two cores, and this machine has one.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "warm-up.toml").write_text(WARM_UP)
        _seconds(folder / "warm-up.toml", folder / "warm-up", 1)  # fills the compiler's cache
        seconds = {cores: _seconds(SIZING, folder / str(cores), cores) for cores in (1, 2)}
        again = _seconds(SIZING, folder / "2", 2)
    print("| `pvbess sweep examples/sizing.toml` | Seconds | Speed against one core |")
    print("|---|---:|---:|")
    print(f"| One core | {seconds[1]:.1f} | 1.00 |")
    print(f"| Two cores | {seconds[2]:.1f} | {seconds[1] / seconds[2]:.2f} |")
    print(f"| Again, with every job stored | {again:.1f} | |")
