"""Whoever follows a message's advice gets the right total, or another message."""

import random
import re
from datetime import datetime, timedelta
from typing import NamedTuple

import pytest

from pvbess_gym import InputError
from pvbess_gym.readers.sites.summary import summarize
from pvbess_gym.readers.vocabulary.options import SeriesOptions

LISTED = re.compile(r"(?m)^  '(.*)': .* total (-?[\d,.]+)")


class Meter(NamedTuple):
    """`flows` has what the file gives for each step: imports, and perhaps exports and the net."""

    edges: list[datetime]
    flows: list[list[float]]
    imports: float
    exports: float


def random_meter(rng):
    minutes, first = rng.choice([15, 30, 60]), datetime(2024, rng.choice([2, 6, 10]), 18)
    edges = [first + timedelta(minutes=minutes * n) for n in range(3 * 1440 // minutes + 1)]
    net = [rng.randint(10, 99) / 100 - 2 * rng.random() * (9 < t.hour < 16) for t in edges[:-1]]
    bought, sold = ([round(max(sign * kwh, 0), 2) for kwh in net] for sign in (1, -1))
    sign = rng.choice([1, -1])
    flows = [bought, [sign * kwh + 0.0 for kwh in sold], [round(kwh, 2) for kwh in net]]
    flows = flows[: rng.choice([1, 2, 2, 3])]
    exports = sum(sold) * (len(flows) > 1)
    rng.shuffle(flows)
    return Meter(edges, flows, sum(bought), exports)


def steps(meter):
    return [f"{a:%F %R},{b:%F %R}" for a, b in zip(meter.edges, meter.edges[1:], strict=False)]


def rows_with_codes(rng, meter):
    name, codes = rng.choice([("Art", ["xa", "xb", "xc"]), ("Code", [3, 5, 7]), ("n", [3, 5, 7])])
    rows = [
        f"{times},{code},{kwh}"
        for code, flow in zip(codes, meter.flows, strict=False)
        for times, kwh in zip(steps(meter), flow, strict=True)
    ]
    return [f"From,To,{name},kWh", *(sorted(rows) if rng.random() < 0.5 else rows)]


def blocks(rng, meter):
    between = rng.choice([[], [""], ["", "Readings", "From,To,Usage (kWh)"]])
    size = len(steps(meter)) // rng.choice([1, 3])  # a block for the whole span, or for each day
    lines = ["From,To,Usage (kWh)"]
    for start in range(0, len(steps(meter)), size):
        for flow in meter.flows:
            pairs = list(zip(steps(meter), flow, strict=True))[start : start + size]
            lines += [f"{times},{kwh}" for times, kwh in pairs] + between
    return lines


def rows_in_turns(rng, meter):
    rows = [f"{t},{flow[n]}" for n, t in enumerate(steps(meter)) for flow in meter.flows]
    return ["From,To,kWh", *rows[:: rng.choice([1, -1])]]


def columns_of_one_name(rng, meter):
    rows = zip(steps(meter), *meter.flows, strict=True)
    return ["From,To" + ",Energy (kWh)" * len(meter.flows), *(",".join(map(str, r)) for r in rows)]


def rows_and_their_totals(rng, meter):
    per_day, lines = len(steps(meter)) // 3, ["From,To,Art,kWh"]
    for code, flow in zip(["xa", "xb", "xc"], meter.flows, strict=False):
        lines += [f"{times},{code},{kwh}" for times, kwh in zip(steps(meter), flow, strict=True)]
        for n in range(0, len(flow), per_day):
            span = f"{meter.edges[n]:%F %R},{meter.edges[n + per_day]:%F %R}"
            lines.append(f"{span},{rng.choice([code, 'day'])},{sum(flow[n : n + per_day]):.2f}")
    return lines


def downloads_that_overlap(rng, meter):
    header, *rows = columns_of_one_name(rng, meter)
    return [header, *rows[: 2 * len(rows) // 3], header, *rows[len(rows) // 3 :]]


def ways_to_follow(message, meter):
    """The keys that a message suggests. The user knows the meter's totals, and nothing more."""
    if offered := re.search(r"duplicates \(--duplicates\) to (.*?)\.", message):
        yield from ({"duplicates": value} for value in re.findall(r"'(\w+)'", offered[1]))
    totals = {name: float(total.replace(",", "")) for name, total in LISTED.findall(message)}

    def having(kwh):
        return [name for name, total in totals.items() if abs(abs(total) - kwh) < 1e-3]

    for column in having(meter.imports) if "--column" in message else []:
        if meter.exports and "--export-column" in message:
            yield from ({"column": column, "export_column": c} for c in having(meter.exports))
        else:
            yield {"column": column}


def outcomes(path, meter, keys):
    """The total and the warnings at the end of each way through the messages."""
    try:
        summary = summarize(path, SeriesOptions(**keys))
    except InputError as error:
        message = str(error)
    else:
        yield summary.total_kwh, " ".join(summary.warnings)
        return
    assert not re.search("'sum'|add up", message)
    ways = [way for way in ways_to_follow(message, meter) if not way.items() <= keys.items()]
    assert ways, f"no way out of: {message}"
    for way in ways:
        yield from outcomes(path, meter, keys | way)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize(
    "layout",
    [
        rows_with_codes,
        blocks,
        rows_in_turns,
        columns_of_one_name,
        rows_and_their_totals,
        downloads_that_overlap,
    ],
)
def test_advice_leads_to_the_right_total(folder, layout, seed):
    rng = random.Random(f"{layout.__name__} {seed}")
    meter = random_meter(rng)
    ends = list(outcomes(folder.write("meter.csv", "\n".join(layout(rng, meter))), meter, {}))
    right = pytest.approx(meter.imports - meter.exports)
    assert any(total == right for total, _ in ends), ends
    assert all(total == right or "export_column" in said for total, said in ends), ends


def test_a_day_that_was_sent_again_is_offered_as_a_correction(folder):
    rows = [f"2024-06-{18 + n // 24} {n % 24}:00,{1 + n % 3}" for n in range(72)]
    text = "\n".join(["time,kWh", *rows, *(f"{row}.5" for row in rows[24:48])])
    with pytest.raises(InputError, match=r"export_column.*duplicates \(--duplicates\) to 'last'"):
        folder.site(text)
    assert folder.site(load__duplicates="last").load_kwh.sum() == 144 + 12


@pytest.mark.parametrize(
    ("columns", "said"),
    [(["In", "Export"], "move it to export_column"), (["In", "Oven", "Both"], "counted twice")],
)
def test_a_sum_that_the_user_asks_for_is_questioned_if_it_looks_wrong(folder, columns, said):
    rows = [f"2024-06-18 {n}:00,{n % 3},{n % 2},{n % 5},{n % 3 + n % 5}" for n in range(24)]
    text = "\n".join(["time,In (import),Export,Oven,Both", *rows])
    folder.site(text, load__column=columns, load__unit="kWh")
    assert said in folder.said
