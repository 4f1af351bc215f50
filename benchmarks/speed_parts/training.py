"""How long `pvbess train` takes, from its start, to write a policy with a good validation score.

This process scores each policy as it appears, on the other core, and ends the command at the goal.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from pvbess_agents import load_policy
from pvbess_agents.training.run_folder import RunFolder
from pvbess_bench import evaluate

TASK, GOAL = "sydney", 0.92
LONGEST_SECONDS = 75  # of CPU time, for one run


def _row(algorithm: str, cache: str) -> str:
    """The cells for the first policy that passes the goal, or else for the best."""
    with tempfile.TemporaryDirectory() as out:
        folder, began = RunFolder(Path(out)), time.perf_counter()
        process = psutil.Popen(
            [sys.executable, "-m", "pvbess_bench", "train", algorithm, TASK, "--out", out],
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        steps, score, over = None, 0.0, False
        try:
            while score < GOAL and not over:
                time.sleep(0.1)
                if process.poll() is not None:
                    raise subprocess.CalledProcessError(process.returncode, algorithm)
                seconds, cpu_seconds = time.perf_counter() - began, sum(process.cpu_times()[:2])
                over = folder.curve_figure.exists() or cpu_seconds > LONGEST_SECONDS
                if folder.policy.exists() and (policy := load_policy(out)).info.steps != steps:
                    steps, score = (
                        policy.info.steps,
                        evaluate(policy, TASK, "validation").score or 0,
                    )
        finally:
            if process.poll() is None:
                process.kill()
            process.wait()
    passed = "yes" if score >= GOAL else "no"
    return f"{passed} | {score:.3f} | {steps or 0:,} | {seconds:.0f} | {cpu_seconds:.0f}"


def run() -> None:
    evaluate("idle", TASK, "validation")  # solves the oracle, before anything is timed
    print(f"| Command | Passes {GOAL} | Validation score | Steps | Seconds | CPU seconds |")
    print("|---|---|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as cache:
        for algorithm, remark in (("apg", ", the first time"), ("apg", ", again"), ("ppo", "")):
            cells = _row(algorithm, cache)
            print(f"| `pvbess train {algorithm} {TASK}`{remark} | {cells} |", flush=True)
    print(
        f"\nThe first time includes compiling. A run that doesn't pass is shown at its end, or "
        f"after {LONGEST_SECONDS} CPU seconds."
    )
