"""The first commands that a user runs, each in a new process.

Memory is the peak of the sum over the command and its workers, sampled ten times a second.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from statistics import median

import psutil


def _megabytes(process: psutil.Process) -> float:
    with contextlib.suppress(psutil.Error):  # a worker may end while it is counted
        family = [process, *process.children(recursive=True)]
        return float(sum(member.memory_info().rss for member in family)) / 1e6
    return 0.0


def measure(arguments: list[str], cache: str) -> tuple[float, float]:
    began, peak = time.perf_counter(), 0.0
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    quiet = subprocess.DEVNULL
    process = psutil.Popen(
        [sys.executable, *arguments], env=environment, stdout=quiet, stderr=quiet
    )
    while process.poll() is None:
        peak = max(peak, _megabytes(process))
        time.sleep(min(0.1, (time.perf_counter() - began) / 50))
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return time.perf_counter() - began, peak


def run() -> None:
    print("| Command | Seconds | MB |")
    print("|---|---:|---:|")
    pvbess = ["-m", "pvbess_bench"]
    field = [*pvbess, "bench", "field"]
    with tempfile.TemporaryDirectory() as cache:
        for label, arguments, repeats in (
            ('`python -c "import gymnasium"`, as a peer', ["-c", "import gymnasium"], 5),
            ('`python -c "import pvbess_gym"`', ["-c", "import pvbess_gym"], 5),
            ("`pvbess --help`", [*pvbess, "--help"], 5),
            ("`pvbess bench field`, the first time, which compiles", field, 1),
            ("`pvbess bench field`, again", field, 1),
            ("`pvbess bench classic`, after that", [*pvbess, "bench", "classic"], 1),
        ):
            runs = [measure(arguments, cache) for _ in range(repeats)]
            seconds, megabytes = (median(values) for values in zip(*runs, strict=True))
            print(f"| {label} | {seconds:.2f} | {megabytes:,.0f} |", flush=True)
