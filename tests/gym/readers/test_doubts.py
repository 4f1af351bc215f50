"""Files that look like plain series, but aren't: each is read rightly, or the doubt is said."""

import json

import numpy as np
import pandas as pd
import pytest

from pvbess_gym import InputError

TIMES = pd.date_range("2024-06-17", periods=120, freq="h")
RNG = np.random.default_rng(0)
LOAD = RNG.uniform(0.2, 2, len(TIMES)).round(3)
NET = (LOAD - 3 * (abs(TIMES.hour - 12) < 4)).round(3)
BOUGHT, SOLD = NET.clip(0), (-NET).clip(0)
UNREAD = np.arange(len(TIMES)) >= 110


def table(columns, times=TIMES):
    return pd.DataFrame(columns, times).to_csv(index_label="Time")


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"kWh": np.where(TIMES.day == 18, 0, LOAD)}, "exactly 0 from 2024-06-18 00:00"),
        ({"kWh": np.where(TIMES.day == 18, -999, LOAD)}, "24 step(s) are far above all others"),
        ({"kWh": np.where(TIMES.day > 18, 1000, 1) * LOAD}, "2024-06-19 on, each day's peak"),
        ({"kWh": np.where(TIMES.day < 20, 1000, 1) * LOAD}, "100 times smaller"),
        ({"Grid (kWh)": -NET}, "set scale = -1"),
        ({"Received (kWh)": BOUGHT, "Delivered (kWh)": SOLD}, "swap column"),
        ({"Power (mW)": 1e6 * LOAD}, "If it is milli"),
        ({"kWh": LOAD, "Multiplier": 40}, "'Multiplier' of 40"),
        ({"kWh": LOAD * ~UNREAD, "Status": np.where(UNREAD, "F", "W")}, "such as 'F'"),
    ],
)
def test_what_looks_wrong_is_said(folder, columns, said):
    folder.site(table(columns))
    assert said in folder.said


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"Net (kWh)": -NET}, {"load__scale": -1.0}),
        ({"Import (kWh)": BOUGHT, "Export (kWh)": SOLD, "Multiplier": 1}, {}),
        ({"Received from grid (kWh)": BOUGHT, "Delivered to grid (kWh)": SOLD}, {}),
        ({"+A/84000001 [kW]": BOUGHT, "-A/84000001 [kW]": SOLD}, {}),
        ({"1-1:1.5.0 [kW]": BOUGHT, "1-1:2.5.0 [kW]": SOLD}, {}),
        ({"Net": [f"{kw} kW" if abs(kw) > 1 else f"{1000 * kw:.0f} W" for kw in NET]}, {}),
    ],
)
def test_a_sound_net_meter_is_read_without_a_word(folder, columns, keys):
    assert folder.site(table(columns), **keys).net_kwh == pytest.approx(NET)
    assert not folder.said


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Statut", "Valide", "Manquante"),
        ("Status", "OK", "Data missing"),
        ("Notes", "", "no data from the meter"),
        ("is_missing", False, True),
        ("Validity", "Valid", "Invalid"),
    ],
)
def test_zeros_that_are_flagged_in_any_way_are_no_readings(folder, name, good, bad):
    site = folder.site(table({"kWh": LOAD * ~UNREAD, name: np.where(UNREAD, bad, good)}))
    assert site.load_kwh == pytest.approx(LOAD[~UNREAD])


def test_rows_that_give_one_direction_each_are_never_added(folder):
    text = table({"Type": np.where(NET > 0, "I", "E"), "kWh": abs(NET)})
    with pytest.raises(InputError, match="export_column"):
        folder.site(text)
    assert folder.site(load__column="I", load__export_column="E").net_kwh == pytest.approx(NET)
    text = table({"Type": np.where(NET > 0, "Normal", "Export"), "kWh": abs(NET)})
    assert folder.site(text, load__column="Normal", load__export_column="Export").net_kwh == (
        pytest.approx(NET)
    )


@pytest.mark.parametrize(
    "text",
    [
        table({"Meter 1001 import (kWh)": LOAD, "Meter 2002 export (kWh)": SOLD}),
        *(
            table({name: first, "Flow": "Import", "kWh": LOAD})
            + table({name: second, "Flow": "Export", "kWh": SOLD})
            for name, first, second in (("Site", "Barn", "House"), ("Account", 7001, 7002))
        ),
    ],
    ids=["in the header", "sites", "accounts"],
)
def test_the_exports_of_another_meter_are_not_taken_off(folder, text):
    with pytest.raises(InputError, match="several meters"):
        folder.site(text)


def test_a_register_that_the_user_leaves_out_is_named(folder):
    day = (TIMES.hour > 6) * LOAD
    folder.site(table({"Use T1 (kWh)": day, "Use T2 (kWh)": LOAD - day}), load__column="T1")
    assert "'Use T2 (kWh)' was left out" in folder.said


@pytest.mark.parametrize("stamp", ["{:%F}", "{:%F} 00:00", "{:%F} 23:59", "{:%F} 24:00"])
def test_a_days_total_on_a_row_like_any_other_is_left_out(folder, stamp):
    sums = pd.Series(LOAD, TIMES).resample("D").sum()
    rows = "".join(f"{stamp.format(day)},{kwh:.2f}\n" for day, kwh in sums.items())
    assert folder.site(table({"kWh": LOAD}) + rows).load_kwh == pytest.approx(LOAD)
    assert "5 row(s) of 'totals'" in folder.said


def test_a_total_that_shares_a_steps_time_is_not_offered_as_its_correction(folder):
    with pytest.raises(InputError, match="If it is their total") as caught:
        folder.site(table({"kWh": LOAD}) + f"2024-06-17 00:00,{LOAD.sum()}\n")
    assert "duplicates" not in str(caught.value)


def test_a_running_total_may_open_with_zeros(folder):
    readings = np.r_[0, 0, 9000 + LOAD.cumsum()[2:]]
    assert folder.site(table({"Total (kWh)": readings})).load_kwh == pytest.approx(LOAD[3:])


def test_ends_in_utc_are_known_by_the_days_of_the_sites_clock(folder):
    ends = pd.date_range("2024-06-17 00:30", periods=96, freq="30min", tz="Europe/London")
    site = folder.site(table({"kWh": LOAD[:96]}, ends.tz_convert("UTC")), timezone="Europe/London")
    assert str(site.clock[0]) == "2024-06-17T00:00"
    days_in_utc = pd.date_range("2024-01-15", periods=48, freq="h", tz="UTC")
    site = folder.site(table({"kWh": LOAD[:48]}, days_in_utc), timezone="Europe/Berlin")
    assert str(site.clock[0]) == "2024-01-15T01:00"


def test_readings_beside_the_steps_raise_the_question_of_what_times_mark(folder):
    text = table({"Register (kWh)": 900 + LOAD[5:].cumsum(), "Usage (kWh)": LOAD[5:]}, TIMES[5:])
    folder.site(text, load__column="Usage")
    assert "set stamps (--stamps) to 'end'" in folder.said
    folder.site(load__column="Usage", load__stamps="end")
    assert not folder.said


@pytest.mark.parametrize("cents", ["Rappen", "centimes", "céntimos", "grosz"])
def test_cents_have_many_names(folder, cents):
    folder.write("prices.csv", table({f"Price ({cents}/kWh)": 10 * LOAD}))
    site = folder.site(table({"kWh": LOAD}), tariff='buy = { file = "prices.csv" }')
    assert site.tariff.buy_per_kwh == pytest.approx(LOAD / 10)


def test_a_kind_of_row_can_be_named_without_its_column(folder):
    regions = (table({"Region": n, "Run": 1, "RRP": f * LOAD}) for n, f in (("N", 1), ("S", 2)))
    folder.write("prices.csv", "".join(regions))
    tariff = 'buy = { file = "prices.csv", column = "S", unit = "per kWh" }'
    site = folder.site(table({"kWh": LOAD}), tariff=tariff)
    assert site.tariff.buy_per_kwh == pytest.approx(2 * LOAD)


@pytest.mark.parametrize(
    "about", [{"timezone": "UTC", "unit": "Wh"}, {"tz": "UTC", "units": {"value": "Wh"}}]
)
def test_json_may_state_its_unit_and_clock_beside_the_records(folder, about):
    records = [{"time": str(t), "value": 1000 * kwh} for t, kwh in zip(TIMES, LOAD, strict=True)]
    site = folder.site(json.dumps({"meta": about, "data": records}), timezone="Europe/Berlin")
    assert (str(site.clock[0]), site.load_kwh) == ("2024-06-17T02:00", pytest.approx(LOAD))


def test_a_name_above_the_header_stays_off_the_times(folder):
    rows = "".join(f"{kw},1,{time}\n" for time, kw in zip(TIMES, LOAD, strict=True))
    site = folder.site(f"Grid.PhsA,Grid.TotW,\n[kW],[kW],Time\n{rows}", load__column="PhsA")
    assert site.clock[0] == TIMES[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table({"kWh": LOAD}).replace("2024-06-17 00:00:00", "n.v.t"), "line 2: 'n.v.t'"),
        ('// my meter\n[{"time": "2024-06-17 00:00", "kWh": 1}]', "isn't valid JSON"),
        ("100,NEM12,202407010000,A,B\n900", "NEM12, but has no readings"),
        ("100,NEM13,202407010000,A,B\n250,41,11,1,11,11,M1,E,000100\n900", "Ask for NEM12"),
    ],
    ids=["a bad first time", "a comment above JSON", "an empty NEM12", "NEM13"],
)
def test_a_refusal_names_the_real_cause(folder, text, cause):
    with pytest.raises(InputError, match=cause):
        folder.site(text)
