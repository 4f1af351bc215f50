"""Running agents again on one task, to see whether they earn the costs that their entries state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvbess_bench.harness.results import Result, score
from pvbess_bench.leaderboard import episodes
from pvbess_bench.leaderboard.checks.memorising import Check, check_of
from pvbess_bench.leaderboard.checks.playing import Outcome, Trial
from pvbess_bench.leaderboard.checks.trials import Entrant, result_of, run_trials
from pvbess_bench.leaderboard.checks.twins import USUAL_SEED
from pvbess_bench.leaderboard.episodes import TEST, VALIDATION
from pvbess_gym.common.errors import InputError
from pvbess_gym.tasks.task import Task

# On the score of each seed and task, since another processor rounds differently. The built-in
# agents' own entries must also outlast a solver that picks another of several equally good plans.
# No other entry gets that much room: foresight could use it to pass the leaders.
TOLERANCES = {"submitted": 0.001, "builtin": 0.01}
_SPANS = TEST, VALIDATION

Claims = Mapping[str, Result]  # what an entry states, by span


@dataclass(frozen=True)
class Settings:
    """How much is run again.

    Attributes:
        sample: So many episodes of each span, for the built-in agents' own entries. Any other
            entry runs whole, as its author could know the sample. 0 means all.
        sample_seed: Chooses the sample.
        twin_seed: Chooses the twins. With None they are the usual ones, and sampled entries skip
            them.
    """

    sample: int = 0
    sample_seed: int = 0
    twin_seed: int | None = None

    def samples(self, entrant: Entrant) -> bool:
        return bool(self.sample) and entrant.is_ours

    def meets_twins(self, entrant: Entrant) -> bool:
        return entrant.can_memorise and (self.twin_seed is not None or not self.samples(entrant))

    def check(self, task: Task, span: str) -> Check:
        return check_of(task, span, USUAL_SEED if self.twin_seed is None else self.twin_seed)


class Finding(NamedTuple):
    """What came of running an agent again on one task."""

    gap: float  # the largest, over seeds and spans
    played: int  # of the test episodes
    validation: float | None  # where the entry states none
    marks: Sequence[str]
    met_twins: bool
    memorised: str | None


def tolerance(entrant: Entrant) -> float:
    return TOLERANCES["builtin" if entrant.is_ours else "submitted"]


def run_again(
    task: Task, claims: Mapping[Entrant, Claims], settings: Settings
) -> Iterator[tuple[Entrant, Finding | InputError]]:
    """Each entrant with its finding, or with why its entry is refused."""
    check = settings.check(task, TEST) if any(map(settings.meets_twins, claims)) else None
    work = {}
    for entrant in claims:
        twins = [check.twins.trial] if check and settings.meets_twins(entrant) else []
        work[entrant] = [*(_trial(task, span, entrant, settings) for span in _SPANS), *twins]
    for entrant, outcomes in run_trials(work):
        try:
            yield entrant, _judge(task, entrant, claims[entrant], work[entrant], outcomes, check)
        except InputError as error:
            yield entrant, error


def _trial(task: Task, span: str, entrant: Entrant, settings: Settings) -> Trial:
    numbers = episodes.every(task, span)
    if settings.samples(entrant):
        numbers = episodes.sample(task, span, settings.sample, settings.sample_seed)
    return Trial(task.of(span), span, numbers)


def _judge(
    task: Task,
    entrant: Entrant,
    claims: Claims,
    trials: Sequence[Trial],
    outcomes: Sequence[Outcome],
    check: Check | None,
) -> Finding:
    test, validation, *on_twins = outcomes
    gaps = [
        _gap(claims[trial.span], result_of(outcome, task.name), trial, tolerance(entrant))
        for trial, outcome in zip(trials, (test, validation), strict=False)
        if trial.span in claims
    ]
    measured = None
    if VALIDATION not in claims and isinstance(validation, Result):
        yardsticks = episodes.yardsticks(task, VALIDATION)
        if len(yardsticks) == len(validation.yardsticks):
            measured = score(yardsticks, validation.costs.mean(axis=0))
    return Finding(
        gap=max(gaps),
        played=len(trials[0].episodes),
        validation=measured,
        marks=result_of(test, task.name).marks,
        met_twins=bool(on_twins),
        memorised=check.reason(claims[TEST], on_twins[0]) if check and on_twins else None,
    )


def _gap(claimed: Result, earned: Result, trial: Trial, most: float) -> float:
    """In units of the score. Months can't cancel, or an entry could narrow its interval.

    A sample's differences are scaled up to the whole span.
    """
    if len(claimed.runs) != len(earned.runs):
        raise InputError(
            f"it has {len(claimed.runs)} runs on {claimed.task}, but its agent {len(earned.runs)}."
        )
    numbers, gaps = list(trial.episodes), []
    scale = len(claimed.yardsticks) / len(numbers)
    for run, (stated, again) in enumerate(zip(claimed.costs, earned.costs, strict=True)):
        change = np.zeros(len(stated))
        change[numbers] = scale * (again - stated[numbers])
        own, true, worst = (
            score(claimed.yardsticks, stated + each) or 0 for each in (0, change, np.abs(change))
        )
        if not own - worst <= most:
            how = "when run again on a sample" if scale > 1 else "when run again"
            raise InputError(
                f"the {claimed.span} months of run {run + 1} on {claimed.task} score {own:.4f}, "
                f"but its agent scores {true:.4f} {how}. The months are {own - worst:.4f} off in "
                f"all, and the tolerance is {most}. Submit it again, or with --actions-only if it "
                "can't be repeated."
            )
        gaps.append(own - worst)
    return max(gaps)
