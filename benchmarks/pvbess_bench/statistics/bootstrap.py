"""How far a score would move with other seeds, sites and months.

Sites that share months share their weather and prices, so the three are crossed: a bootstrap draw
picks seeds, sites and months independently, with replacement, and scores all their combinations.
Draws follow from the names of the sites and the dates of the months. So every agent meets the same
ones, which makes differences paired, and so do two tasks on the same buildings, where independent
draws would narrow the interval of their mean. Cities with months of their own are drawn apart.
"""

import zlib
from functools import lru_cache

import numpy as np

from pvbess_bench.statistics.panel import Panel, shares
from pvbess_gym.common.arrays import Bools, Floats

DRAWS = 10_000
FEW_EPISODES = 10  # below this, a percentile interval covers far less than it claims


@lru_cache(maxsize=32)
def _picks(count: int, stream: str) -> Floats:
    """(DRAWS, count) How often each draw picks each item. A name always gives the same draws."""
    rng = np.random.default_rng(zlib.crc32(stream.encode(errors="replace")))
    return rng.multinomial(count, np.full(count, 1 / count), DRAWS).astype(float)


def _month_groups(present: Bools) -> list[Bools]:
    """Masks of the months that sites tie together, from (sites, months)."""
    groups: list[Bools] = []
    for months in present:
        touching = [group for group in groups if (group & months).any()]
        groups = [group for group in groups if not (group & months).any()]
        groups.append(np.logical_or.reduce([months, *touching]))
    return groups


def _month_picks(panel: Panel) -> Floats:
    """(DRAWS, months)"""
    picks = np.zeros((DRAWS, len(panel.months)))
    for group in _month_groups(panel.present):
        picks[:, group] = _picks(int(group.sum()), f"months {panel.months[group].tolist()}")
    return picks


def resampled_scores(panel: Panel, stream: str) -> Floats:
    """(DRAWS,) The score of each draw, or NaN where the oracle saves nothing in it.

    Args:
        panel: The agent's costs.
        stream: Names the agent and task, whose seeds are drawn independently of all others.
    """
    costs = panel.costs
    seeds = _picks(len(costs), f"seeds of {stream}") / len(costs)
    sites, months = _picks(len(panel.sites), f"sites {panel.sites}"), _month_picks(panel)
    saved = np.einsum("dk,kds->ds", seeds, months @ (panel.idle - costs).transpose(0, 2, 1))
    scores = shares(saved, months @ (panel.idle - panel.oracle).T, months @ panel.idle.T)
    with np.errstate(invalid="ignore"):
        counted = (sites * ~np.isnan(scores)).sum(axis=1)
        return np.asarray(np.nansum(sites * scores, axis=1) / counted)


def interval(scores: Floats | None) -> tuple[float, float] | None:
    """The middle 95% of the draws that have a score."""
    if scores is None or np.isnan(scores).all():
        return None
    low, high = np.nanpercentile(scores, [2.5, 97.5])
    return float(low), float(high)


def cannot_separate(first: Floats | None, second: Floats | None) -> bool:
    """Whether the interval of the difference between two agents' draws holds 0."""
    ends = None if first is None or second is None else interval(first - second)
    return ends is not None and round(ends[0], 6) <= 0 <= round(ends[1], 6)


def chance_of_beating(costs: Floats, rival: Floats) -> float:
    """The share of (seed, rival's seed, site, month) in which `costs` is lower. A tie is a half."""
    lead = rival[None] - costs[:, None]
    tied = np.abs(lead) <= 1e-6 * (1 + np.abs(rival[None]))  # stored actions are float32
    return float(np.where(tied, 0.5, lead > 0).mean())
