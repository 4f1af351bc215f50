"""Running an entry's agent again, to see whether it earns the scores of the stored actions."""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import joblib

from pvbess_agents.inference.weights import load_policy
from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import resolve
from pvbess_bench.harness.results import Yardstick, score
from pvbess_bench.leaderboard.actions import SPAN
from pvbess_bench.leaderboard.entry import Agent, TaskResult
from pvbess_gym.common.errors import AgentError, InputError
from pvbess_gym.tasks.load import load_task

# On the score of each seed and task, since another processor rounds differently. The built-in
# agents' own entries must also outlast a solver that picks another of several equally good plans.
# No other entry gets that much room: foresight could use it to pass the leaders.
TOLERANCES = {"submitted": 0.001, "builtin": 0.01}
_WORTH_A_WORKER_SECONDS = 10


class Job(NamedTuple):
    """One entry's agent on one task. A built-in agent's name must have been checked."""

    folder: Path
    agent: Agent
    stated: TaskResult
    yardsticks: tuple[Yardstick, ...]

    @property
    def expected_seconds(self) -> float:
        return sum(run.run_seconds or 0 for run in self.stated.runs)


Scores = list[float]  # one for each seed


def run_all(jobs: Sequence[Job]) -> Iterator[tuple[Job, Scores | str]]:
    """Each job with its scores, or with why it failed, as it finishes on this machine's cores."""
    # Longest first, so that no core is left alone with a long job at the end.
    jobs = sorted(jobs, key=lambda job: -job.expected_seconds)
    worth = 1 + int(sum(job.expected_seconds for job in jobs) / _WORTH_A_WORKER_SECONDS)
    workers = max(min(joblib.cpu_count(), len(jobs), worth), 1)
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    yield from parallel(map(joblib.delayed(_attempt), jobs))


def _attempt(job: Job) -> tuple[Job, Scores | str]:
    try:
        return job, _run_code(job) if job.agent.kind == "code" else _run_ours(job)
    except (AgentError, InputError) as error:
        return job, str(error)


def _run_ours(job: Job) -> Scores:
    task, stated = load_task(job.stated.task), job.stated.runs
    policies = [load_policy(job.folder / run.weights.path) for run in stated if run.weights]
    agents = [job.agent.name] if job.agent.kind == "builtin" else policies
    runs = [run for agent in agents for run in scoring.play(resolve(agent, task), task, SPAN).runs]
    return [score(job.yardsticks, (e["cost"].sum() for e in run)) or 0 for run in runs]


def _run_code(job: Job) -> Scores:
    """In a process of its own, so that two entries' modules can't meet. This is no sandbox."""
    scores = []
    with tempfile.TemporaryDirectory() as scratch:
        for file in job.agent.code:
            Path(scratch, file.path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(job.folder / file.path, Path(scratch, file.path))
        for run in job.stated.runs:
            command = [sys.executable, "-P", "-m", "pvbess_bench", "bench", job.stated.task]
            command += ["--json", f"--agent={run.entry_point}"]
            done = subprocess.run(
                command, cwd=scratch, capture_output=True, stdin=subprocess.DEVNULL
            )
            try:
                scores.append(float(json.loads(done.stdout)[0]["score"]))
            except (ValueError, LookupError, TypeError) as error:
                lines = done.stderr.decode(errors="replace").splitlines()
                raise AgentError(lines[-1] if lines else "It gave no score.") from error
    return scores
