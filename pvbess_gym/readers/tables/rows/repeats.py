"""Rows that share a time, and the blocks that they form where nothing labels them."""

import re
from bisect import bisect_left
from itertools import permutations
from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Bools, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.readers.tables.fields import Field, Layout
from pvbess_gym.readers.vocabulary.channel import Stamps
from pvbess_gym.readers.vocabulary.numbers import is_no_value, rough_numbers
from pvbess_gym.readers.vocabulary.options import key
from pvbess_gym.readers.vocabulary.zones import HOUR, could_change

_MOST_BLOCKS = 50


class RowKind(NamedTuple):
    """Rows of one quantity. Totals repeat the energy of other rows, over longer times."""

    label: str
    rows: Bools
    is_total: bool = False
    way_out: str = ""


def shared_times(stamps: Stamps, among: Bools) -> Bools:
    """The rows whose time another has too, unless the clock could have gone back just then."""
    shared, moves = np.zeros(len(among), bool), np.diff(stamps.moments[among])
    if (moves > 0).all() or (moves < 0).all():
        return shared
    _, places, counts = np.unique(stamps.moments[among], return_inverse=True, return_counts=True)
    shared[among] = counts[places] > 1
    if stamps.offsets is None:
        shared[shared] = ~could_change(stamps.wall[shared])
    return shared


def count_clashes(values: list[Field], slots: Ints, rows: Bools) -> int:
    """How many of these rows have another value than an earlier one in the same slot."""
    most = 0
    for field in values if rows.any() else []:
        cells = field.cells.take(rows)
        numbers = rough_numbers(cells)
        spelt = zip(cells.texts, numbers, strict=True)
        cells = cells.with_texts(text if np.isnan(n) else str(n + 0.0) for text, n in spelt)
        filled = ~cells.map(is_no_value, bool)
        distinct, places = np.unique(slots[rows][filled], return_inverse=True)
        pairs = np.unique(places * len(cells.texts) + cells.codes[filled])
        most = max(most, len(pairs) - len(distinct))
    return most


def find_blocks(
    layout: Layout, values: list[Field], stamps: Stamps, rows: Bools, shared: Bools, duplicates: str
) -> list[RowKind]:
    """Rows that only their place tells apart: blocks one under another, or rows that take turns."""
    whole = [RowKind("", rows)]
    if duplicates in ("first", "last") or not shared[rows].any():
        return whole
    times, repeated = stamps.moments[rows], stamps.moments[rows & shared]
    clashes = count_clashes(values, stamps.moments, rows & shared)
    # Downloads that were joined overlap too, but with the same values, or nearly all.
    copies = len(repeated) - len(np.unique(repeated))
    if clashes < max(3, min(12, len(np.unique(times)) / 4), 0.3 * copies):
        return whole
    in_turns = bool(np.count_nonzero(np.diff(times) == 0) > copies / 2)
    numbers = np.full(len(rows), -1)
    numbers[rows] = _block_numbers(times, shared[rows], in_turns)
    if (count := int(numbers.max()) + 1) > _MOST_BLOCKS:
        raise InputError(f"it has up to {count:,} rows for one time. Keep those of one meter.")
    blocks = [numbers == number for number in range(count)]
    if duplicates == "sum" and not _one_is_made_of_others(values[0], blocks):
        return whole
    way_out = ""
    if count == 2 and 2 * blocks[1].sum() < blocks[0].sum():
        way_out = f"If the later rows correct the earlier, set {key('duplicates')} to 'last'."
    captions = [""] * count if in_turns else _captions(layout, blocks)
    return [
        RowKind(f"{'row' if in_turns else 'block'} {n} {caption}".strip(), block, way_out=way_out)
        for n, (block, caption) in enumerate(zip(blocks, captions, strict=True), start=1)
    ]


def _block_numbers(times: Ints, shared: Bools, in_turns: bool) -> Ints:
    """Each row's block, from 0."""
    most = int(np.unique(times[shared], return_counts=True)[1].max())
    moves = np.diff(times)
    restarts = moves * np.sign(np.sign(moves).sum()) < -HOUR
    if not in_turns and restarts.sum() == most - 1:
        return np.asarray(np.r_[0, np.cumsum(restarts)])
    order = np.argsort(times, kind="stable")
    _, firsts, counts = np.unique(times[order], return_index=True, return_counts=True)
    rank = np.arange(len(times)) - np.repeat(firsts, counts)
    twice = np.repeat(counts, counts) > most  # the hour that the clock repeats
    numbers = np.empty_like(rank)
    numbers[order] = np.where(twice, rank % most if in_turns else rank // 2 % most, rank)
    return numbers


def _one_is_made_of_others(values: Field, blocks: list[Bools]) -> bool:
    """Whether one of three blocks is the sum or the net of the others."""
    numbers = rough_numbers(values.cells)[values.cells.codes]
    sums = [np.nansum(numbers[block]) for block in blocks]
    return len(sums) == 3 and any(
        np.isclose(a + b, c, rtol=1e-3, atol=1e-9) for a, b, c in permutations(sums)
    )


def _captions(layout: Layout, blocks: list[Bools]) -> list[str]:
    """For each block, the words above it that don't stand above the others too."""
    lines, texts = list(layout.captions), list(layout.captions.values())
    above = []
    for block in blocks:
        first = int(block.argmax())
        after = bisect_left(lines, layout.lines[first - 1]) if first else 0
        above.append(texts[after : bisect_left(lines, layout.lines[first])])
    height = max(map(len, above[1:]))  # the first block has the whole preamble above it
    found = [re.findall(r"\w+", " ".join(rows[-height:] if height else [])) for rows in above]
    common = set.intersection(*map(set, found))
    return [" ".join([word for word in own if word not in common][:6]) for own in found]
