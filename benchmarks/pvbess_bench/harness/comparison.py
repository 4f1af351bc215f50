"""Is one agent better than another? Both meet the same draws of sites and months."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from pvbess_bench.harness.results import Result
from pvbess_bench.statistics import bootstrap
from pvbess_bench.statistics.panel import Panel
from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError


@dataclass(frozen=True)
class Comparison:
    """By how much one agent leads another. The lead is clear if the interval excludes 0.

    Attributes:
        difference: The first agent's score less the second's.
        interval: Its 95% interval, paired over sites and months. None for a single month at a
            single site.
    """

    difference: float
    interval: tuple[float, float] | None


def panels(results: Sequence[Result]) -> list[Panel]:
    """Results of the same episodes, cut alike: into months only if all of them can be."""
    by_month = all(result.can_be_cut for result in results)
    return [result.panel(by_month) for result in results]


def mean_draws(draws: Sequence[Floats | None]) -> Floats | None:
    """Draws of the mean over tasks, if each task has draws."""
    known = [each for each in draws if each is not None]
    return np.mean(known, axis=0) if known and len(known) == len(draws) else None


def overall_interval(results: Sequence[Result]) -> tuple[float, float] | None:
    """The 95% interval of an agent's mean score over tasks. Those with no score don't count."""
    scored = [result for result in results if result.score is not None]
    return bootstrap.interval(mean_draws([result.draws() for result in scored]))


def compare(a: Result | Sequence[Result], b: Result | Sequence[Result]) -> Comparison:
    """How far `a` is ahead of `b`, with an interval that is paired over sites and months.

    Args:
        a: A result of `evaluate`, or a list with one for each task, to compare means over tasks.
        b: The other agent's, on the same tasks and span, in the same order.

    Raises:
        InputError: The results are not of the same episodes, or have no scores.
    """
    firsts, seconds = ([each] if isinstance(each, Result) else list(each) for each in (a, b))
    if not all(isinstance(each, Result) for each in firsts + seconds):
        raise InputError("compare takes what evaluate returns: two results, or two lists of them.")
    if not firsts or len(firsts) != len(seconds):
        raise InputError(
            f"compare needs a result of each agent on each task, not {len(firsts)} and "
            f"{len(seconds)}."
        )
    leads, draws = zip(*map(_lead, firsts, seconds), strict=True)
    return Comparison(fmean(leads), bootstrap.interval(mean_draws(draws)))


def _lead(a: Result, b: Result) -> tuple[float, Floats | None]:
    if (a.task, a.span) != (b.task, b.span):
        raise InputError(
            f"{a.agent} was scored on {a.task} ({a.span}), but {b.agent} on {b.task} ({b.span})."
        )
    ours, theirs = ([each.idle for each in result.yardsticks] for result in (a, b))
    if a.episodes != b.episodes or not np.allclose(ours, theirs, rtol=1e-6):
        raise InputError(
            f"{a.agent} and {b.agent} were scored on different episodes or data of {a.task}."
        )
    if a.score is None or b.score is None:
        raise InputError(
            f"{a.task} has no scores to compare: the oracle saves nothing there, or wasn't run."
        )
    by_month = a.can_be_cut and b.can_be_cut
    # Two agents may go by one name, and their seeds are still independent of each other.
    namesake = a.agent == b.agent and not np.array_equal(a.costs, b.costs)
    first, second = a.draws(by_month), b.draws(by_month, "another" if namesake else "")
    return a.score - b.score, None if first is None or second is None else first - second
