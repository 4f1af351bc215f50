"""Channels keep their own steps, units, gaps and meters, and what looks wrong is said."""

import numpy as np
import pandas as pd
import pytest

from pvbess_gym import InputError

TIMES = pd.date_range("2024-01-15", periods=96, freq="h", name="time")
KWH = pd.Series(1.0 + np.arange(96) % 5, TIMES, name="kWh")
BOTH = {"load__column": ["House", "Heater"]}


def nem12(*streams):
    """A stream is its suffix, its meter's serial number, and each day's date, value and flag."""
    lines = []
    for suffix, serial, days in streams:
        lines.append(f"200,41,E1B1,{suffix},{suffix},N1,{serial},kWh,30,")
        for day, values, flag in days:
            cells = ",".join(map(str, np.broadcast_to(values, 48)))
            lines.append(f"300,202401{day},{cells},{flag},,,20240201000000,")
    return "\n".join(lines)


def test_a_gap_is_filled_in_its_own_channel_alone(folder):
    table = pd.DataFrame({"House (kWh)": KWH, "Heater (kWh)": 10.0 * (np.arange(96) == 7)})
    table.iloc[7, 0] = np.nan
    assert folder.site(table.to_csv(), **BOTH).load_kwh[7] == pytest.approx(3 + 10)
    assert "filled 1 gap(s) in 'House (kWh)'" in folder.said


def test_a_circuit_that_is_only_written_while_it_is_on_has_no_gaps(folder):
    heater = pd.Series(2.0, TIMES).where(TIMES.hour.isin([1, 3, 22]))
    site = folder.site(pd.DataFrame({"House (kWh)": KWH, "Heater (kWh)": heater}).to_csv(), **BOTH)
    assert site.load_kwh == pytest.approx(KWH + heater.fillna(0))
    assert "'Heater (kWh)' has no value at 84 time(s)" in folder.said


def test_columns_keep_their_own_steps_and_units(folder):
    quarters = pd.date_range(TIMES[0], periods=384, freq="15min", name="time")
    table = pd.DataFrame({"House (Wh)": 1000 * KWH, "Heater (kW)": pd.Series(2.0, quarters)})
    assert folder.site(table.to_csv(), **BOTH).load_kwh == pytest.approx(KWH.repeat(4) / 4 + 0.5)


def test_a_running_total_may_stand_beside_steps(folder):
    table = pd.DataFrame({"House (kWh)": KWH, "Heater (kWh)": 500 + 2.0 * np.arange(96)})
    assert folder.site(table.to_csv(), **BOTH).load_kwh[:-1] == pytest.approx(KWH[:-1] + 2)


def test_a_gap_in_one_running_total_is_named_and_shaped(folder):
    heater = pd.Series(3.0 * (TIMES.hour == 2), TIMES)
    table = 100 + pd.DataFrame({"House (kWh)": KWH, "Heater (kWh)": heater}).cumsum()
    table.iloc[24:30, 1] = np.nan
    site = folder.site(table.to_csv(), load__cumulative=True, **BOTH)
    assert site.load_kwh == pytest.approx((KWH + heater)[1:])
    assert "wasn't read in 1 gap(s): 2024-01-15 23:00" in folder.said


def test_a_unit_may_change_from_row_to_row(folder):
    table = pd.DataFrame({"Usage": KWH, "Unit": "kWh"})
    table.iloc[40:] = table.iloc[40:].assign(Usage=1000 * KWH, Unit="Wh")
    assert folder.site(table.to_csv()).load_kwh == pytest.approx(KWH)


def test_a_null_day_of_exports_is_a_gap_and_a_later_start_is_not(folder):
    imports = ("E1", 7, [(day, 1, "A") for day in range(15, 19)])
    with pytest.raises(InputError, match=r"'B1' has 1 gap.*2024-01-17 00:00 to 2024-01-18"):
        folder.site(nem12(imports, ("B1", 7, [(16, 0.25, "A"), (17, 0, "N"), (18, 0.25, "A")])))
    assert folder.site(load__long_gaps="zero").net_kwh[::48].tolist() == [1, 0.75, 1, 0.75]
    assert "exports have no value at 48 time(s) from 2024-01-15" in folder.said


def test_the_day_on_which_a_meter_is_changed_has_both_its_parts(folder):
    morning = 1.0 * (np.arange(48) < 20)
    old, new = [(15, 1, "A"), (16, morning, "A")], [(16, 1 - morning, "A"), (17, 1, "A")]
    assert folder.site(nem12(("E1", 7, old), ("E1", 8, new))).load_kwh.tolist() == [1] * 144


def test_two_meters_in_a_table_are_only_combined_when_asked(folder):
    rows = [
        KWH.to_frame().assign(Meter=meter, Flow=flow, kWh=kwh)
        for meter, flow, kwh in (("A100", "Import", KWH), ("B200", "Export", 0.5))
    ]
    with pytest.raises(InputError, match=r"several meters: 'A100', 'B200'.*export_column"):
        folder.site(pd.concat(rows).to_csv())
    assert folder.site(load__column="A100").net_kwh == pytest.approx(KWH)
    both = folder.site(load__column="Import", load__export_column="Export")
    assert both.net_kwh == pytest.approx(KWH - 0.5)


def test_green_button_usage_points_are_meters(folder):
    entries = []
    for point, flow in ((1, 1), (2, 19)):
        readings = "".join(
            f"<IntervalReading><ReadingQuality><quality>8</quality></ReadingQuality><timePeriod>"
            f"<duration>3600</duration><start>{1719792000 + 3600 * hour}</start></timePeriod>"
            f"<value>{1000 + hour % 2}</value></IntervalReading>"
            for hour in range(4)
        )
        own = f"UsagePoint/{point}/MeterReading/1"
        entries += [
            f'<link rel="self" href="{own}"/><link rel="related" href="T/{point}"/><MeterReading/>',
            f'<link rel="up" href="{own}/IntervalBlock"/><IntervalBlock>{readings}</IntervalBlock>',
            f'<link rel="self" href="T/{point}"/><ReadingType><uom>72</uom>'
            f"<flowDirection>{flow}</flowDirection></ReadingType>",
        ]
    with pytest.raises(InputError, match="several meters: 'usage point 1', 'usage point 2'"):
        folder.site(f"<feed><entry>{'</entry><entry>'.join(entries)}</entry></feed>")
    assert folder.site(load__column="usage point 1").load_kwh.sum() == pytest.approx(4.002)
    assert "100% of the values of 'delivered' are flagged as estimates" in folder.said


def test_blocks_are_named_by_their_captions_through_a_clock_change(folder):
    times = pd.date_range("2024-10-26", periods=73, freq="h", tz="Europe/Berlin")
    kwh = pd.Series(1.0 + np.arange(73) % 5, times.tz_localize(None), name="kWh")
    text = f"Report\nEnergy received\n{(kwh / 4).to_csv()}\nEnergy delivered\n{kwh.to_csv()}"
    assert folder.site(text, timezone="Europe/Berlin").net_kwh == pytest.approx(0.75 * kwh)


def test_hours_and_quarters_in_one_column_count_once(folder):
    rows = [
        f"{start:%F %R},{start + pd.Timedelta(minutes=minutes):%F %R},{kwh * minutes / 60}"
        for minutes in (60, 15)
        for hour, kwh in KWH.items()
        for start in pd.date_range(hour, periods=60 // minutes, freq=f"{minutes}min")
    ]
    site = folder.site("\n".join(["From,To,kWh", *rows]))
    assert site.load_kwh == pytest.approx(KWH.repeat(4) / 4)


def test_a_long_row_that_covers_a_hole_is_spread_over_it(folder):
    rows = [f"{time:%F %R},{time + pd.Timedelta('1h'):%F %R},1" for time in TIMES]
    rows[10:16] = ["2024-01-15 10:00,2024-01-15 16:00,6"]
    assert folder.site("\n".join(["From,To,kWh", *rows])).load_kwh.tolist() == [1] * 96


def test_a_labelled_total_for_each_day_is_left_out(folder):
    days = KWH.resample("D").sum().to_frame().assign(Kind="Dag")
    site = folder.site(pd.concat([KWH.to_frame().assign(Kind="Uur"), days]).to_csv())
    assert site.load_kwh == pytest.approx(KWH)
    assert "4 row(s) of 'Dag'" in folder.said


@pytest.mark.parametrize(
    ("rows", "change"),
    [(slice(40, 41), -120), (slice(40, 44), -120), (slice(40, 41), -5.5), (slice(40, 42), 9000),
     (slice(40, None), -2500)],
    ids=["a dip", "a long dip", "a slight dip", "a spike", "a new meter"],
)  # fmt: skip
def test_a_running_total_keeps_its_sum_through_a_fault(folder, rows, change):
    readings = 4000 + KWH.cumsum()
    readings.iloc[rows] += change
    with pytest.raises(InputError, match="Set cumulative"):
        folder.site(readings[20:60].to_csv())
    site = folder.site(readings.to_csv(), load__cumulative=True)
    assert site.net_kwh.sum() == pytest.approx(KWH[1:].sum(), abs=2 if rows.stop is None else 1e-9)
    assert 0 <= site.net_kwh.min() <= site.net_kwh.max() <= 6
    assert "drops 1 time(s)" in folder.said


def test_a_net_meter_may_run_backwards(folder):
    site = folder.site((4000 + (KWH - 2.5).cumsum()).to_csv(), load__cumulative=True)
    assert site.net_kwh == pytest.approx(KWH[1:] - 2.5)
    assert "runs backwards" in folder.said


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_step_far_above_all_others_is_reported(folder, cumulative):
    kwh = KWH.where(TIMES[30] != TIMES, 80)
    folder.site(
        (kwh.cumsum().shift(1) if cumulative else kwh).to_csv(), load__cumulative=cumulative
    )
    assert "far above all others, up to 80 kW at 2024-01-16 06:00, against 5" in folder.said


def test_flags_belong_to_their_own_column(folder):
    table = pd.DataFrame({"Import kWh": KWH - 1, "A": "OK", "Export kWh": 0.0, "B": "OK"})
    table.iloc[:30, 1], table.iloc[:, 3], table.iloc[41, 1] = "Estimated", "Invalid", "Invalid"
    text = table.to_csv().replace(",A,", ",Status,").replace(",B\n", ",Status\n")
    assert folder.site(text).load_kwh == pytest.approx(KWH - 1)
    assert "31% of the values of 'Import kWh' are flagged as estimates" in folder.said
    assert "1 value(s) of 'Import kWh' are flagged as invalid" in folder.said


def test_a_column_of_running_sums_does_not_move_the_times(folder):
    table = KWH.to_frame().assign(Sum=KWH.cumsum())
    assert str(folder.site(table.to_csv(), load__column="kWh").clock[0]) == "2024-01-15T00:00"
    table.iloc[5, 0] = np.nan  # readings from 05:00, of which the first follows none
    site = folder.site(table[5:60].to_csv(), load__column="kWh")
    assert (str(site.clock[0]), site.load_kwh[0]) == ("2024-01-15T05:00", 2)
