"""Random series in random layouts read back exactly, and damaged files fail with a message."""

import contextlib
import csv
import gzip
import io
import json
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from pvbess_gym import InputError

ZONES = ["Europe/Berlin", "America/New_York", "Australia/Adelaide", "Asia/Kolkata", "Europe/London"]
STARTS = [
    "2023-03-10",
    "2023-03-24",
    "2023-03-31",
    "2023-09-29",
    "2023-10-27",
    "2023-11-03",
    "2024-02-27",
    "2023-12-30",
]
DATES = {
    "%Y-%m-%d": None, "%Y/%m/%d": None, "%d.%m.%Y": None, "%d %b %Y": None, "%B %d, %Y": None,
    "%a %d-%b-%y": None, "%d/%m/%Y": "DMY", "%m/%d/%Y": "MDY", "%m/%d/%y": "MDY", "%d-%m-%Y": "DMY",
}  # fmt: skip
TIMES = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S%p", "%H:%M:%S.000"]
PER_KWH = {"Wh": 1e3, "kWh": 1, "MWh": 1e-3}


def time_columns(pick, edges):
    """The columns that tell the time of the steps between `edges`, and the keys that they need."""
    day, clock = pick(list(DATES)), pick(TIMES)
    keys = {"date_order": DATES[day]} if DATES[day] else {}
    starts, ends = edges[:-1], edges[1:]

    def spelt(times, form):
        return [time.strftime(form) for time in times]

    forms = [
        {"Timestamp": spelt(starts, f"{day} {clock}")},
        {"Date": spelt(starts, day), "Time": spelt(starts, clock)},
        {"Start": spelt(starts, f"{day} {clock}"), "End": spelt(ends, f"{day} {clock}")},
        {"Date": spelt(starts, day), "From": spelt(starts, clock), "To": spelt(ends, clock)},
        {"Interval ending": spelt(ends, f"{day} {clock}")},
        {"time": [time.isoformat() for time in starts]},
        {"Time": [f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for time in starts]},
        {"Unix time": [f"{time.timestamp():.0f}" for time in starts]},
        {
            part.title(): [str(getattr(t, part)) for t in starts]
            for part in ("year", "month", "day", "hour", "minute")
        },
    ]
    return pick(forms), keys


def as_file(rng, header, rows, comma):
    """A table's bytes, saved in one of the ways that people save it."""
    if rng.random() < 0.3:
        header = [rng.choice([str.upper, str.lower])(name) for name in header]
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows)), [])
    above = [["Zählerbericht"], ["Account", "12345"], ["Printed", "2024-06-01 10:30"], []]
    below = [[], ["Total", *[""] * (len(header) - 2), "999"], ["© The utility"]]
    table = [*above[: rng.choice([0, 1, 4])], header, *rows, *below[: rng.choice([0, 2, 3])]]
    if not comma and rng.random() < 0.1:
        book, saved = openpyxl.Workbook(), io.BytesIO()
        for row in table:
            book.active.append(row)
        book.save(saved)
        return saved.getvalue()
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n"]),
    ).writerows(table)
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data, mtime=0) if rng.random() < 0.1 else data


def random_file(seed):
    """A file, the keys that it needs, and its true wall clock and kWh."""
    rng = random.Random(seed)
    zone, minutes = rng.choice(ZONES), rng.choice([10, 15, 30, 60, 60])
    first = datetime.fromisoformat(rng.choice(STARTS)).replace(tzinfo=ZoneInfo(zone))
    edges = [
        (first.astimezone(UTC) + timedelta(minutes=minutes * step)).astimezone(first.tzinfo)
        for step in range(rng.randint(55, 75) * 60 // minutes)
    ]
    columns, keys = time_columns(rng.choice, edges)
    kwh = np.array([rng.randint(1, 4000) / 1000 for _ in edges[1:]])
    unit = rng.choice([*PER_KWH, "W", "kW"])
    factor = PER_KWH.get(unit) or PER_KWH[f"{unit}h"] * 60 / minutes
    comma = rng.random() < 0.4

    def spelt(values):
        return [f"{value * factor:.7f}".replace(".", ".,"[comma]) for value in values]

    if rng.random() < 0.3:
        columns["Temperature (°C)"] = spelt(kwh + 9)
    net_meter = rng.random() < 0.3
    if net_meter:
        kwh -= 1.5
        columns[f"Export ({unit})"] = spelt(np.maximum(-kwh, 0))
    name = "Import ({})" if net_meter else rng.choice(["Usage ({})", "load_{}", "Verbrauch [{}]"])
    columns[name.format(unit)] = spelt(np.maximum(kwh, 0))
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    clock = [edge.replace(tzinfo=None) for edge in edges[:-1]]
    if rng.random() < 0.3:
        rows.reverse()
    elif rng.random() < 0.3 and not any(edge.fold for edge in edges):
        rng.shuffle(rows)  # in the hour that repeats, only the order tells the two apart
    keys = {"timezone": zone} | {f"load__{key}": value for key, value in keys.items()}
    return as_file(rng, list(columns), rows, comma), keys, clock, kwh


@pytest.mark.parametrize("seed", range(120))
def test_a_random_series_in_a_random_layout_reads_back(folder, seed):
    data, keys, clock, kwh = random_file(seed)
    site = folder.site(data, **keys)
    assert site.clock.tolist() == clock
    assert site.net_kwh == pytest.approx(kwh, abs=1e-6)
    assert not folder.said


@pytest.mark.parametrize("seed", range(30))
def test_energy_is_conserved_between_any_steps_and_zones(folder, seed):
    rng = np.random.default_rng(seed)
    first = datetime(2024, 3, 30, tzinfo=UTC)

    def logged(minutes, zone):
        kw = rng.integers(0, 5000, 2880 // minutes) / 1000
        times = (first + timedelta(minutes=minutes * step) for step in range(len(kw)))
        rows = (
            f"{t.astimezone(ZoneInfo(zone)).isoformat()},{v}"
            for t, v in zip(times, kw, strict=True)
        )
        return "start,kW\n" + "\n".join(rows), np.repeat(kw / 60, minutes)

    steps = rng.choice([5, 6, 10, 12, 15, 20, 30, 60], 3).tolist()
    (load, load_by_minute), (pv, pv_by_minute) = map(
        logged, steps[:2], rng.choice(ZONES, 2).tolist()
    )
    site = folder.site(load, pv, timezone="Europe/Berlin", step_minutes=steps[2])
    assert site.load_kwh == pytest.approx(load_by_minute.reshape(-1, steps[2]).sum(axis=1))
    assert site.pv_kwh == pytest.approx(pv_by_minute.reshape(-1, steps[2]).sum(axis=1))


SCRAPS = [
    b"",
    b"\n",
    b",",
    b";",
    b'"',
    b"-",
    b"9",
    b"99999999999",
    b"1e999",
    b"\0",
    b"\xff",
    b"nan",
    b":",
    b"[]",
    b"null",
    b"{}",
    b"true",
    b"<a>",
    b"0",
    b" ",
]


def damaged(rng, data):
    for _ in range(rng.choice([1, 1, 2, 6])):
        start = rng.randrange(1 + min(len(data), rng.choice([200, 10**6])))
        stop = start + rng.choice([0, 1, 1, 3, 40, 10**6])
        data = data[:start] + rng.choice([*SCRAPS, data[start:stop] * 2]) + data[stop:]
    return data


def other_files():
    hours = range(30)
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>3600</duration><start>{3600 * (472222 + h)}"
        f"</start></timePeriod><value>{h % 7}</value></IntervalReading>"
        for h in hours
    )
    clock = (
        "<dstEndRule>B40E2000</dstEndRule><dstOffset>3600</dstOffset>"
        "<dstStartRule>360E2000</dstStartRule><tzOffset>-18000</tzOffset>"
    )
    yield (
        f"<feed><LocalTimeParameters>{clock}</LocalTimeParameters><ReadingType><uom>72</uom>"
        f"</ReadingType><IntervalBlock>{readings}</IntervalBlock></feed>"
    )
    yield json.dumps(
        {"outputs": {"hourly": [{"time": f"20200101:{h:02}10", "P": h % 5} for h in range(24)]}}
    )
    day = ",".join(str(n % 5) for n in range(48))
    yield f"200,41,E1,E1,E1,N1,7,kWh,30,\n300,20240101,{day},V\n400,3,4,N\n300,20240102,{day},A"
    yield (
        "Date,"
        + ",".join(f"{h}:00 kWh" for h in range(24))
        + "".join(f"\n2024-01-1{d},{day[:47]}" for d in range(3))
    )
    yield "Month,Day,Hour,kW\n" + "\n".join(
        f"1,{1 + h // 24},{1 + h % 24},{h % 5}" for h in range(48)
    )
    yield "time,Register (kWh)\n" + "\n".join(
        f"{1700000000 + 900 * h},{500 + h * h}" for h in hours
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_damaged_data_file_gives_a_site_or_a_message(folder, seed):
    rng, others = random.Random(seed), list(other_files())
    data, keys = (others[seed // 2 % 6].encode(), {}) if seed % 2 else random_file(seed)[:2]
    folder.site(data, **keys)
    for _ in range(12):
        with contextlib.suppress(InputError):
            assert np.isfinite(folder.site(damaged(rng, data), **keys).net_kwh).all()


TARIFF = b"""urdb = "rate.json"
holidays = ["US", 2024-01-02]
sell = { file = "load.csv", unit = "per MWh", add = 0.1, column = "kWh" }
published_at = "13:00"
demand = [{ price_per_kw = 2, months = [1], days = "weekdays", hours = "16:00-21:00" }]
[grid]
export_limit_kw = 3
"""
RECORD = {
    "energyratestructure": [[{"rate": 0.1, "max": 10, "unit": "kWh daily"}, {"rate": 0.2}]],
    "flatdemandstructure": [[{"rate": 4, "max": 8}, {"rate": 6}], [{"rate": 9}]],
    "flatdemandmonths": [0, 1] * 6,
    "fixedchargefirstmeter": 10,
    "mincharge": 5,
    "dgrules": "Net Metering",
}


@pytest.mark.parametrize("seed", range(8))
def test_a_damaged_site_file_or_record_gives_a_site_or_a_message(folder, seed):
    rng, record = random.Random(seed), json.dumps(RECORD).encode()
    folder.write(
        "load.csv", "time,kWh\n" + "\n".join(f"2024-01-01 {h}:00,{h % 3}" for h in range(24))
    )
    for attempt in range(20):
        folder.write("rate.json", damaged(rng, record) if attempt % 2 else record)
        tariff = TARIFF if attempt % 2 or not attempt else damaged(rng, TARIFF)
        with contextlib.suppress(*[InputError] * bool(attempt)):
            assert np.isfinite(
                folder.site(tariff=tariff.decode("latin-1")).tariff.buy_per_kwh
            ).all()
