"""The series behind the page's week viewer, packed small enough to sit inside the page.

A block is base64 of zlib of float32 series of equal length, stored as four planes of bytes, lowest
first. `templates/weeks.js` unpacks a block when the reader first asks for it.
"""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard import episodes
from pvbess_bench.leaderboard.ranking import Ranking
from pvbess_bench.output.text import printable
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.model.clock import day_number, minute_of_day

MAX_POINTS = 110_000  # a year of 5 minute steps; longer data is averaged, to hours at most
_DROPPED_BITS = 11  # of float32's 23, which leaves a relative error of 0.00012


def pack(series: Sequence[Floats | Ints], exact: bool = False) -> str:
    bits = np.array(series, dtype="<f4").view("<u4")
    if not exact:
        bits += 1 << _DROPPED_BITS - 1
        bits &= ~np.uint32((1 << _DROPPED_BITS) - 1)
    planes = bits.reshape(-1, 1).view(np.uint8).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()


class _Timeline:
    """A site's episodes end to end, as the points that are drawn and the weeks that they form."""

    def __init__(self, result: Result, index: int, shown: Sequence[int]) -> None:
        self.site = site = result.source.sites[index]
        self.episodes = [n for n in shown if result.yardsticks[n].site == index]
        periods = [result.yardsticks[n].period for n in self.episodes]
        self.steps = np.concatenate([np.arange(*period) for period in periods])
        hour = 60 // site.step_minutes
        fitting = (n for n in range(1, hour) if hour % n == 0 and len(self.steps) <= n * MAX_POINTS)
        self.stride = next(fitting, hour)

        day = day_number(site.clock)
        week = np.concatenate([(day[start:stop] - day[start]) // 7 for start, stop in periods])
        opens = np.concatenate([np.arange(stop - start) == 0 for start, stop in periods])
        opens[1:] |= np.diff(week) != 0
        minute = minute_of_day(site.clock)[self.steps]
        on_stride = minute // site.step_minutes % self.stride == 0
        self.points = np.flatnonzero(opens | on_stride)  # each point's first step
        self.widths = np.diff(self.points, append=len(self.steps))
        self.weeks = np.flatnonzero(opens[self.points])  # each week's first point
        self.calendar = day[self.steps][self.points], minute[self.points]

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.points)

    def means(self, values: Floats) -> Floats:
        return self.sums(values) / self.widths

    def building(self) -> str:
        site, tariff = self.site, self.site.tariff
        power = site.load_kwh / site.step_hours, site.pv_kwh / site.step_hours
        series = *power, tariff.buy_per_kwh, tariff.sell_per_kwh
        return pack([self.means(values[self.steps]) for values in series])

    def agent(self, result: Result) -> dict[str, Any]:
        seed = _median_run(result)
        stored_kwh, grid_kwh, cost = (
            np.concatenate([result.steps(seed, n)[name] for n in self.episodes])
            for name in ("stored_kwh", "grid_kwh", "cost")
        )
        grid_kw, cost = self.means(grid_kwh) / self.site.step_hours, self.sums(cost)
        return {
            "name": printable(result.agent),
            "seeds": len(result.runs),
            "weekCosts": np.add.reduceat(cost, self.weeks).round(4).tolist(),
            "block": pack([stored_kwh[self.points + self.widths - 1], grid_kw, cost]),
        }


def _median_run(result: Result) -> int:
    """A typical seed, never the best one of several."""
    scores = [score or 0 for score in result.seed_scores]
    return int(np.argsort(scores, kind="stable")[(len(scores) - 1) // 2])


def viewer_data(rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    """For each site that is shown, its weeks and series. Agents are in their ranking's order."""
    sites = []
    for number, ranking in enumerate(rankings):
        shown = episodes.shown(ranking.task, ranking.span) if ranking.task and ranking.span else []
        results = [row.result for row in ranking.rows if row.result]
        results = [each for each in results if all(each.has_steps(0, n) for n in shown)]
        for index in dict.fromkeys(each.yardsticks[n].site for each in results[:1] for n in shown):
            timeline = _Timeline(results[0], index, shown)
            site = timeline.site
            sites.append(
                {
                    "ranking": f"ranking-{number}",
                    "task": printable(ranking.name),
                    "name": printable(site.name),
                    "stepMinutes": site.step_minutes,
                    "pointMinutes": site.step_minutes * timeline.stride,
                    "billsPeaks": bool(site.tariff.demand),
                    "capacityKwh": site.battery.capacity_kwh,
                    "weeks": [*timeline.weeks.tolist(), len(timeline.points)],
                    "calendar": pack(timeline.calendar, exact=True),
                    "block": timeline.building(),
                    "agents": [timeline.agent(result) for result in results],
                }
            )
    return sites
