"""A linear or mixed-integer program, written a block of rows at a time and solved by HiGHS."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pvbess_gym.common.arrays import Floats, Ints

Term = tuple[ArrayLike, Ints]  # coefficients, and the variables that they multiply


class _Highs(highspy.Highs):  # type: ignore[misc]
    """A solver that leaves no pool of threads behind, and takes over none.

    HiGHS keeps one pool for all the models that a thread solves. The first sets its size, and any
    that asks for another size is refused. A user's next model makes its pool anew.
    """

    def run(self) -> Any:
        self.resetGlobalScheduler(True)
        try:
            return super().run()
        finally:
            self.resetGlobalScheduler(True)


class Program:
    """Minimises a linear cost. A variable is its index in the solution."""

    def __init__(self) -> None:
        self.constant = 0.0
        self._columns: list[Floats] = []  # lower, upper, is integer
        self._costs: list[Term] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []  # row, variable, coefficient
        self._limits: list[Floats] = []  # lower, upper
        self._width = self._height = 0

    def variables(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, integer: bool = False
    ) -> Ints:
        self._columns.append(np.array([np.broadcast_to(v, count) for v in (lower, upper, integer)]))
        self._width += count
        return np.arange(self._width - count, self._width)

    def binaries(self, count: int) -> Ints:
        return self.variables(count, 0.0, 1.0, integer=True)

    def add_cost(self, *terms: Term) -> None:
        self._costs += terms

    def rows(self, *terms: Term, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        """lower <= Σ coefficient · variable <= upper, element by element. Returns the rows."""
        count = max(len(variables) for _, variables in terms) * all(len(v) for _, v in terms)
        rows = self._new_rows(count, lower, upper)
        for term in terms:
            self.extend(rows, term)
        return rows

    def total(self, *terms: Term, lower: float = -np.inf, upper: float = np.inf) -> None:
        """One row that sums every element of every term."""
        row = self._new_rows(1, lower, upper)
        for term in terms:
            self.extend(row, term)

    def extend(self, rows: Ints, term: Term) -> None:
        """Add a term to rows that exist."""
        rows, variables, coefficients = np.broadcast_arrays(rows, term[1], term[0])
        self._entries.append((rows, variables, coefficients))

    def _new_rows(self, count: int, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._limits.append(np.array([np.broadcast_to(v, count) for v in (lower, upper)]))
        self._height += count
        return np.arange(self._height - count, self._height)

    def load(self) -> Any:
        """A `highspy.Highs` that holds the program, for callers who change it and solve again."""
        lower, upper, integer = np.concatenate(self._columns, axis=1, dtype=float)
        cost = np.zeros(self._width)
        for coefficients, variables in self._costs:
            np.add.at(cost, variables, np.asarray(coefficients, dtype=float))
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), (self._height, self._width), float)
        matrix.eliminate_zeros()
        highs = _Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.passModel(
            *(self._width, self._height, matrix.nnz),
            *(highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, self.constant),
            *(cost, lower, upper, *np.concatenate(self._limits, axis=1, dtype=float)),
            *(matrix.indptr, matrix.indices, matrix.data, integer.astype(np.int32)),
        )
        return highs
