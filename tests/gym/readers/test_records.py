"""Series in JSON, in the shapes that services give them, and in Parquet."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pytest

from pvbess_gym import InputError

TIMES = pd.date_range("2024-10-26", periods=49, freq="h", tz="Europe/Berlin")
KWH = pd.Series((0.125 + np.arange(49) * 3 % 7 / 3).round(3), TIMES, name="kWh").rename_axis("time")
PAIRS = [(time.isoformat(), kwh) for time, kwh in KWH.items()]
UNIX = [int(time.timestamp()) for time in TIMES]


def records(name="value", pairs=PAIRS):
    return [{"start": time, name: kwh} for time, kwh in pairs]


SHAPES = {
    "records": records("kWh"),
    "a unit beside them": {"data": {"unit": "kWh", "count": 49, "values": records()}},
    "inner objects": [{"at": {"time": time}, "use": {"kWh": kwh}} for time, kwh in PAIRS],
    "today and tomorrow": {
        "today": records("kWh", PAIRS[:24]),
        "tomorrow": records("kWh", PAIRS[24:]),
    },
    "a list for each meter": {
        "unit": "kWh",
        "meters": [
            {"type": "Consumption", "values": records()},
            {"type": "SelfConsumption", "values": records(pairs=[(t, 0.1) for t, _ in PAIRS])},
        ],
    },
    "a key for each direction": {
        "import": records("kWh", [(time, kwh + 1) for time, kwh in PAIRS]),
        "export": records("kWh", [(time, 1) for time, _ in PAIRS]),
    },
    "days with their sums": {
        "days": [
            {"date": "2024-10-26", "sum": 27, "hours": records("kWh", PAIRS[:24])},
            {"date": "2024-10-27", "sum": 28, "hours": records("kWh", PAIRS[24:])},
        ]
    },
    "lists side by side": {"unix_seconds": UNIX, "energy": KWH.tolist(), "unit": "kWh"},
    "pairs": {"unit": "kWh", "series": [[1000 * t, kwh] for t, kwh in zip(UNIX, KWH, strict=True)]},
    "times as keys": {"result": {"watt_hours": {time: 1000 * kwh for time, kwh in PAIRS}}},
    "numbers as text": [
        [{"last_changed": t, "state": str(k), "attributes": {"unit": "kWh"}} for t, k in PAIRS]
    ],
    "pandas by column": json.loads(KWH.to_frame().to_json(date_format="iso")),
    "pandas split": json.loads(KWH.to_frame().to_json(orient="split", date_format="iso")),
}


def assert_is_the_series(site):
    assert site.clock.tolist() == TIMES.tz_localize(None).tolist()
    assert site.net_kwh == pytest.approx(KWH, abs=1e-9)


@pytest.mark.parametrize("name", SHAPES)
def test_json_reads_back_in_any_shape(folder, name):
    assert_is_the_series(folder.site(json.dumps(SHAPES[name]), timezone="Europe/Berlin"))


def test_json_lines_are_records_and_a_bad_one_is_named(folder):
    text = "\n".join(map(json.dumps, records("kWh")))
    assert_is_the_series(folder.site(text))
    with pytest.raises(InputError, match="record 2: 'lots' in column 'kWh' isn't a number"):
        folder.site(text.replace("1.125", '"lots"', 1))


def test_two_series_of_other_fields_are_sheets(folder):
    text = json.dumps({"house": records("kWh"), "spot": records("EUR_per_kWh")})
    with pytest.raises(InputError, match=r"'house', 'spot' all hold data. Set sheet"):
        folder.site(text)
    assert_is_the_series(folder.site(load__sheet="house"))


def test_a_pvwatts_result_is_a_typical_year(folder):
    text = json.dumps({"inputs": {}, "outputs": {"ac": [0, 500.5] * 4380, "dc": [600] * 8760}})
    assert folder.site(text, year=2023, load__column="AC").load_kwh.sum() == pytest.approx(2192.19)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"outputs": {"ac_monthly": [300] * 12}}, "PVWatts result .* timeframe=hourly"),
        ({"outputs": {"hourly": [{"time": "20200101:0010"}]}}, "PVGIS file has no power"),
        ({"items": [{"energyratestructure": []}]}, "URDB record"),
        ({"error": "no key", "codes": [{"id": 4}]}, "no list of records with a time"),
        ([], "no list of records with a time"),
    ],
)
def test_json_without_a_series_is_told_what_it_is(folder, document, cause):
    with pytest.raises(InputError, match=cause):
        folder.site(json.dumps(document))


def parquet(frame):
    pytest.importorskip("pyarrow")
    saved = io.BytesIO()
    frame.to_parquet(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    "frame",
    [
        KWH.to_frame(),
        KWH.rename_axis(None).astype("float32").to_frame(),
        KWH.tz_localize(None).reset_index().assign(meter=pd.Categorical(["a"] * 49), note=None),
    ],
    ids=["an index", "an unnamed index and float32", "a column of local times"],
)
def test_parquet_reads_back(folder, frame):
    assert_is_the_series(folder.site(parquet(frame), timezone="Europe/Berlin"))


def test_parquet_that_cannot_be_read_says_why(folder, monkeypatch):
    data = parquet(KWH.to_frame())
    with pytest.raises(InputError, match="Parquet file is damaged"):
        folder.site(data[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pvbess-gym\[parquet\]"):
        folder.site(data)
