"""A table once its data has been found: columns with their names."""

from dataclasses import dataclass

from pvbess_gym.common.arrays import Ints
from pvbess_gym.readers.formats.cells import Kind
from pvbess_gym.readers.vocabulary.column import Column


@dataclass(frozen=True, eq=False)
class Field:
    """A column of data, with its header and the kind of most of its cells."""

    name: str
    kind: Kind
    cells: Column


@dataclass(frozen=True)
class Layout:
    """A table's data rows and their lines in the file.

    `preamble` has the rows above the header, and `captions` the text of any row that isn't data,
    by its line.
    """

    fields: list[Field]
    lines: Ints
    preamble: list[list[str]]
    captions: dict[int, str]
    usual_decimal: str | None

    def of_kind(self, kind: Kind) -> list[Field]:
        return [field for field in self.fields if field.kind == kind]
