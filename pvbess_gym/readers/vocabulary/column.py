"""A table's cells, stored so that each distinct text is parsed once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pvbess_gym.common.arrays import Bools, Ints

_SHAPE = str.maketrans("023456789", "111111111")


def shape(text: str) -> str:
    """Cells that differ only in their digits are of one kind, and a column has few such shapes."""
    return text.translate(_SHAPE)


@dataclass(frozen=True)
class Column:
    """Row i holds `texts[codes[i]]`."""

    codes: NDArray[np.int32]
    texts: list[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Column":
        index: dict[str, int] = defaultdict(count().__next__)
        return cls(np.fromiter(map(index.__getitem__, cells), np.int32), list(index))

    def __getitem__(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def take(self, rows: Ints | Bools) -> "Column":
        """Some rows, with only the texts that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        renumbered = (np.cumsum(used) - 1).astype(np.int32)
        return Column(renumbered[codes], [self.texts[i] for i in np.flatnonzero(used).tolist()])

    def with_texts(self, texts: Iterable[str]) -> "Column":
        """The column with each distinct text replaced."""
        distinct = Column.of(texts)
        return Column(distinct.codes[self.codes], distinct.texts)

    def map(self, function: Callable[[str], Any], dtype: DTypeLike) -> NDArray[Any]:
        return np.fromiter(map(function, self.texts), dtype, len(self.texts))[self.codes]

    def shapes(self) -> "Column":
        """Row i holds the `shape` of `texts[i]`."""
        return Column.of(shape("\0".join(self.texts)).split("\0"))

    def first_row(self, index: int) -> int:
        """The first row that holds `texts[index]`."""
        return int(np.argmax(self.codes == index))


def joined(columns: Sequence[Column], separator: str) -> Column:
    """One column whose cells join those of several."""
    result = columns[0]
    for column in columns[1:]:
        size = len(column.texts)
        pairs = result.codes.astype(np.int64) * size + column.codes
        used, codes = np.unique(pairs, return_inverse=True)
        texts = [
            result.texts[p // size] + separator + column.texts[p % size] for p in used.tolist()
        ]
        result = Column(codes.astype(np.int32), texts)
    return result
