"""Trials, played here or by submitted code in a process of its own.

That process keeps two entries' modules from meeting. It is no sandbox.
"""

import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pvbess_bench.harness.contestants import Contestant, resolve
from pvbess_bench.harness.jobs import Job, run_jobs
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard.entry import File
from pvbess_gym.common.errors import AgentError, InputError
from pvbess_gym.tasks.task import Task

Outcome = Result | str  # costs without the oracle's, or why there are none


class Trial(NamedTuple):
    """Episodes to play. `task` is `task.of(span)`."""

    task: Task
    span: str
    episodes: Sequence[int]


def play(work: Sequence[tuple[Contestant, Trial]]) -> list[Outcome]:
    outcomes = run_jobs([Job(contestant, *trial) for contestant, trial in work], oracle=False)
    return [str(each) if isinstance(each, AgentError) else each for each in outcomes]


def play_code(
    folder: Path, code: Sequence[File], entry_points: Sequence[str], trials: Sequence[Trial]
) -> list[Outcome]:
    with tempfile.TemporaryDirectory() as scratch:
        home, exchange = Path(scratch, "code"), Path(scratch, "trials.pickle")
        for file in code:
            (home / file.path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder / file.path, home / file.path)
        exchange.write_bytes(pickle.dumps((list(entry_points), list(trials))))
        command = [sys.executable, "-P", "-c", f"import {__name__} as m; m.answer()", str(exchange)]
        done = subprocess.run(command, cwd=home, capture_output=True, stdin=subprocess.DEVNULL)
        try:
            outcomes = pickle.loads(exchange.read_bytes())
        except OSError:
            lines = done.stderr.decode(errors="replace").splitlines()
            return [lines[-1] if lines else "It gave no score."] * len(trials)
    return [
        outcome if isinstance(outcome, str) else replace(outcome, source=trial.task)
        for outcome, trial in zip(outcomes, trials, strict=True)
    ]


def answer() -> None:
    """The other side of `play_code`. The file is missing if this ends early."""
    exchange = Path(sys.argv[1])
    entry_points, trials = pickle.loads(exchange.read_bytes())
    exchange.unlink()
    try:
        contestant = resolve(entry_points, trials[0].task)
    except (AgentError, InputError) as error:
        sys.exit(" ".join(str(error).split()))
    exchange.write_bytes(pickle.dumps(play([(contestant, trial) for trial in trials])))
