"""How far a score would move with other seeds, sites and months.

The sites of a task share their months, so the three are crossed: a bootstrap draw picks seeds,
sites and months independently, with replacement, and scores all their combinations. Every agent
meets the same draws of sites and months. So do tasks of the same shape, because the built-in ones
share their buildings and weather in pairs, and independent draws would narrow the overall interval.
"""

import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from pvbess_bench.harness import scoring
from pvbess_bench.harness.results import Result, Run
from pvbess_gym.common.arrays import Floats
from pvbess_gym.model.clock import month_of_year

DRAWS = 10_000
FEW_EPISODES = 10  # below this, a percentile interval covers far less than it claims

_Cut = tuple[int, slice]  # an episode's number, and steps within it


@dataclass(frozen=True, eq=False)
class Panel:
    """A task's span, cut into sites by months.

    Attributes:
        cuts: For each site, where each month lies.
        idle: (sites, months) Bill plus wear with an idle battery.
        oracle: (sites, months) The same under the oracle.
    """

    cuts: list[list[_Cut]]
    idle: Floats
    oracle: Floats

    @classmethod
    def of(cls, result: Result, oracle: Result | None = None) -> Self:
        """Episodes of several months stay whole, unless the oracle's run is there to cut too."""
        task, yardsticks = result.source, result.yardsticks
        cuts = _cuts(result, by_month=oracle is not None)
        if oracle is None or sum(map(len, cuts)) == len(yardsticks):
            ends = np.array([(each.idle, each.oracle) for each in yardsticks])
            ends = ends[[[episode for episode, _ in site] for site in cuts]]
            return cls(cuts, ends[..., 0], ends[..., 1])
        still = scoring.replay(task, result.span, [np.zeros(len(e)) for e in oracle.runs[0]])
        return cls(cuts, _sums(cuts, still), _sums(cuts, oracle.runs[0]))

    def costs(self, result: Result) -> Floats:
        """(seeds, sites, months) Bill plus wear."""
        return np.array([_sums(self.cuts, run) for run in result.runs])


def _cuts(result: Result, by_month: bool) -> list[list[_Cut]]:
    """Months come in calendar order, so that a column is the same month in every task."""
    sites: dict[int, list[tuple[int, _Cut]]] = {}
    for episode, each in enumerate(result.yardsticks):
        clock, first = result.source.sites[each.site].clock, each.period.start
        for start, stop in (
            result.source.sites[each.site].bills(each.period) if by_month else [each.period]
        ):
            month = month_of_year(clock[start : start + 1]).item()
            cut = episode, slice(start - first, stop - first)
            sites.setdefault(each.site, []).append((month, cut))
    return [[cut for _, cut in sorted(site, key=lambda m: m[0])] for site in sites.values()]


def _sums(cuts: list[list[_Cut]], run: Run) -> Floats:
    return np.array([[run[e]["cost"][steps].sum() for e, steps in site] for site in cuts])


def _picks(count: int, stream: str) -> Floats:
    """(DRAWS, count) How often each draw picks each item. A name always gives the same draws."""
    rng = np.random.default_rng(zlib.crc32(stream.encode(errors="replace")))
    return rng.multinomial(count, np.full(count, 1 / count), DRAWS).astype(float)


def resampled_scores(idle: Floats, oracle: Floats, costs: Floats, stream: str) -> Floats:
    """(DRAWS,) The score of each draw, or NaN where the oracle saves nothing in it.

    Args:
        idle: (sites, months) Costs with an idle battery.
        oracle: (sites, months) Costs under the oracle.
        costs: (seeds, sites, months) The agent's costs.
        stream: Names the agent and task, whose seeds are drawn independently of all others.
    """
    seeds = _picks(len(costs), f"seeds of {stream}") / len(costs)
    sites, months = _picks(idle.shape[0], "sites"), _picks(idle.shape[1], "months")
    saved = np.einsum("dk,dks->ds", seeds, np.einsum("dm,ksm->dks", months, idle - costs))
    possible = months @ (idle - oracle).T
    scored = possible > 1e-7 * (1 + np.abs(months @ idle.T))
    sites = sites * scored
    with np.errstate(invalid="ignore"):
        shares = saved / np.where(scored, possible, 1.0)
        return np.asarray((sites * shares).sum(axis=1) / sites.sum(axis=1))


def interval(scores: Floats) -> tuple[float, float] | None:
    """The middle 95% of the draws that have a score."""
    scores = scores[~np.isnan(scores)]
    if not scores.size:
        return None
    low, high = np.percentile(scores, [2.5, 97.5])
    return float(low), float(high)


def chance_of_beating(costs: Floats, rival: Floats) -> float:
    """The share of (seed, rival's seed, site, month) in which `costs` is lower. A tie is a half."""
    lead = rival[None] - costs[:, None]
    tied = np.abs(lead) <= 1e-6 * (1 + np.abs(rival[None]))  # stored actions are float32
    return float(np.where(tied, 0.5, lead > 0).mean())
