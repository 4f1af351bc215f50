"""What a meter's readings beside a column of energies show of the rows' times."""

from dataclasses import replace

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.formats.cells import Kind
from pvbess_gym.readers.tables.fields import Field, Layout
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Stamps
from pvbess_gym.readers.vocabulary.numbers import rough_numbers
from pvbess_gym.readers.vocabulary.options import key
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR


def with_marks_of_readings(
    layout: Layout, numbers: list[Field], rows: Bools, stamps: Stamps, values: Floats
) -> Stamps:
    """Times are ends, if they are those of readings and each value is the rise up to one."""
    order = np.argsort(stamps.moments, kind="stable")[:500]
    dated = layout.of_kind(Kind.DATE)
    # A column of running sums alone proves nothing: anyone can add one.
    is_read_then = np.isnan(values[order[0]]) or any(words.READ_AT.occur_in(f.name) for f in dated)
    if not is_read_then:
        opens_a_day = stamps.wall[order[0]] % DAY <= HOUR  # which shows what they mark
        numbers = [f for f in numbers if words.CUMULATIVE.occur_in(f.name) and not opens_a_day]
    readings = _readings(numbers, np.flatnonzero(rows)[order], values[order[1:]])
    if readings and is_read_then:
        return replace(stamps, marks="end")
    if readings:
        warn(
            f"each value is what {quoted(readings.name)} rose by since the row before. If the "
            f"times are those of the readings, set {key('stamps')} to 'end'."
        )
    return stamps


def _readings(numbers: list[Field], places: Ints, rises: Floats) -> Field | None:
    """The column that climbs by `rises` from each of these rows to the next."""
    if np.count_nonzero(rises > 0) < 12 or len(np.unique(rises[rises > 0])) <= 3:
        return None
    for field in numbers[:30]:
        cells = field.cells.take(places)
        moves = np.diff(rough_numbers(cells)[cells.codes])
        for factor in (1, 1e3, 1e-3):
            if np.isclose(moves * factor, rises, rtol=0.02)[rises > 0].mean() > 0.9:
                return field
    return None
