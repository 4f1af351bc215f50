"""An entry's agent through given episodes, whatever kind of agent it is."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pvbess_bench.harness.contestants import Contestant, resolve
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard import built_in
from pvbess_bench.leaderboard.checks.playing import Outcome, Trial, play, play_code
from pvbess_bench.leaderboard.contents.networks import load_network
from pvbess_bench.leaderboard.entry import Entry, TaskResult
from pvbess_gym.common.errors import AgentError, InputError
from pvbess_gym.envs.rollout import BatchActor
from pvbess_gym.tasks.task import Task


@dataclass(frozen=True, eq=False)
class Entrant:
    """An entry's agent, as it ran on one task. A built-in agent's name must have been checked."""

    folder: Path
    entry: Entry
    stated: TaskResult

    @property
    def is_ours(self) -> bool:
        """Whether this is a built-in agent's own entry."""
        return self.entry.agent.kind == "builtin" and self.entry.name == self.entry.agent.name

    @property
    def can_memorise(self) -> bool:
        """Whether it has weights or code."""
        agent = self.entry.agent
        return agent.kind != "builtin" or built_in.is_learner(agent.name)

    @property
    def subject(self) -> str:
        """What ran, to start a sentence."""
        agent = self.entry.agent
        return f"The built-in {agent.name}" if agent.kind == "builtin" else f"Its {agent.kind}"

    def contestant(self, task: Task) -> Contestant:
        if self.entry.agent.kind == "builtin":
            return in_place(resolve(self.entry.agent.name, task))
        paths = [self.folder / run.weights.path for run in self.stated.runs if run.weights]
        return in_place(resolve(list(map(load_network, paths)), task))


def in_place(contestant: Contestant) -> Contestant:
    """Networks stay in this process, where they share each task's table of observations."""
    is_network = any(isinstance(each, BatchActor) for each in contestant.controllers)
    return replace(contestant, portable=False) if is_network else contestant


def obstacle(entry: Entry, run_code: bool) -> str | None:
    """Why the entry's agent can't be run here, if it can't."""
    agent = entry.agent
    if agent.kind == "actions":
        return "it has actions alone"
    if agent.kind == "code" and not run_code:
        return "its code runs only with --run-code"
    return built_in.why_not_installed(entry) if agent.kind == "builtin" else None


def run_trials(work: Mapping[Entrant, Sequence[Trial]]) -> Iterator[tuple[Entrant, list[Outcome]]]:
    """Each entrant with the outcome of each of its trials.

    The built-in agents run together, to fill the cores. The others run one after another, since
    each ONNX file takes a process.
    """
    ours = [entrant for entrant in work if entrant.entry.agent.kind == "builtin"]
    for entrant in work:
        if entrant.entry.agent.kind == "code":
            points = [run.entry_point or "" for run in entrant.stated.runs]
            code = entrant.entry.agent.code
            yield entrant, play_code(entrant.folder, code, points, work[entrant])
        elif entrant not in ours:
            yield from _run_together({entrant: work[entrant]})
    yield from _run_together({entrant: work[entrant] for entrant in ours})


def _run_together(
    work: Mapping[Entrant, Sequence[Trial]],
) -> Iterator[tuple[Entrant, list[Outcome]]]:
    contestants = {}
    for entrant, trials in work.items():
        try:
            contestants[entrant] = entrant.contestant(trials[0].task)
        except (AgentError, InputError) as error:
            yield entrant, [str(error)] * len(trials)
    outcomes = iter(play([(contestants[e], trial) for e in contestants for trial in work[e]]))
    for entrant in contestants:
        yield entrant, [next(outcomes) for _ in work[entrant]]


def result_of(outcome: Outcome, task_name: str) -> Result:
    if isinstance(outcome, str):
        raise InputError(f"its agent can't be run again on {task_name}: {outcome}")
    return outcome
