"""An agent's costs on a task's span, by seeds, sites and months."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Panel:
    """It is made of cells, one for each month that a site has. A month that it lacks costs 0.

    Attributes:
        sites: The sites' names.
        months: (months,) Months since January 1970.
        present: (sites, months) Whether the site has the month.
        idle: (sites, months) Bill plus wear with an idle battery.
        oracle: (sites, months) The same under the oracle.
        costs: (seeds, sites, months) The same under the agent.
    """

    sites: tuple[str, ...]
    months: Ints
    present: Bools
    idle: Floats
    oracle: Floats
    costs: Floats

    @classmethod
    def of_cells(
        cls,
        names: Sequence[str],
        site: Ints,
        month: Ints,
        idle: Floats,
        oracle: Floats,
        costs: Floats,
    ) -> Self:
        """From (cells,) arrays, and (seeds, cells) of costs. `site` counts within `names`."""
        sites, rows = np.unique(site, return_inverse=True)
        months, columns = np.unique(month, return_inverse=True)
        tables = np.zeros((3 + len(costs), len(sites), len(months)))
        for table, values in zip(tables, [np.ones(len(site)), idle, oracle, *costs], strict=True):
            np.add.at(table, (rows, columns), values)
        chosen = tuple(names[index] for index in sites)
        return cls(chosen, months, tables[0] > 0, tables[1], tables[2], tables[3:])

    @property
    def cells(self) -> int:
        return int(self.present.sum())

    @property
    def site_scores(self) -> Floats:
        """(sites,) Each site's score, as a mean over seeds. NaN where nothing can be saved."""
        return shares(
            (self.idle - self.costs.mean(axis=0)).sum(axis=1),
            (self.idle - self.oracle).sum(axis=1),
            self.idle.sum(axis=1),
        )


def shares(saved: Floats, possible: Floats, idle: Floats) -> Floats:
    """The score's formula: what was saved as a share of what the oracle saves, if that is any."""
    scored = possible > 1e-7 * (1 + np.abs(idle))
    return np.where(scored, saved / np.where(scored, possible, 1.0), np.nan)
