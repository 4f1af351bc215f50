"""What is repaired, what is refused, and that the user hears of both."""

import gzip
import io
import zipfile
from datetime import date
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pvbess_gym import InputError
from pvbess_gym.common import source

BERLIN = "Europe/Berlin"


def series(start="2024-01-15", hours=48, name="kWh", freq="h", tz=None):
    times = pd.date_range(start, periods=hours, freq=freq, tz=tz)
    return pd.Series(1.0 + np.arange(hours) % 5, times, name=name).rename_axis("time")


def sunny(times):
    return pd.Series(np.maximum(6 - abs(times.hour.to_numpy() - 12), 0) * 1.0, times, name="kW")


def typical_year():
    """PV whose noon value is the day of the year."""
    times = pd.date_range("2001-01-01", periods=8760, freq="h")
    kw = (times.hour == 12) * times.day_of_year
    columns = {"Month": times.month, "Day": times.day, "Hour": times.hour, "AC (kW)": kw}
    return pd.DataFrame(columns).to_csv(index=False)


@pytest.mark.parametrize(
    ("header", "kwh"),
    [
        ("Usage (kWh)", 1), ("USAGE_KWH", 1), ("Usage (K Wh)", 1), ("usage_k_wh", 1),
        ("Kilowatt hours", 1), ("kilo_watt_hours", 1), ("Usage kW-hr", 1), ("usage_kw_h", 1),
        ("kW hours", 1), ("Energie [kW·h]", 1), ("energyWh", 1e-3), ("Watt hours", 1e-3),
        ("MWh", 1e3), ("Demand kW", 0.25), ("activePowerKW", 0.25), ("Watts", 0.25e-3),
        ("Load (MW)", 250), ("kWh/h", 0.25), ("5 kW roof (Wh)", 1e-3), ("Wattstunden", 1e-3),
    ],
)  # fmt: skip
def test_a_unit_is_read_however_it_is_spelt(folder, header, kwh):
    assert folder.site(series(name=header, freq="15min").to_csv()).load_kwh[0] == pytest.approx(kwh)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Hour,kWh", "{t:%F},HE{ending:02},{kwh}"),
        ("Date,Hour Ending,kWh", "{t:%m/%d/%y},{ending}00,{kwh}"),
        ("Date;Hours;kWh", "{t:%d-%m-%Y};{t:%H}\xa0-\xa0{end:%H};{kwh}"),
        ("Date,End Time,kWh", "{t:%F},{t:%H}:59,{kwh}"),
        ("Date,End Time,kWh", "{t:%F},{end:%R},{kwh}"),
        ("Times are hour ending\nTime,kWh", "{end},{kwh}"),
        ("Hourly usage (kWh)\nTime,Usage", "{t},{kwh}"),
        ("date time kWh", "{t}   {kwh}"),
        ("Time,kWh", "{t:%a %b %d %T %Y},{kwh}"),
        ("Time,kWh", "{t:%F %R}:{late},{kwh}"),
        ("Date,kWh", "{serial:.5f},{kwh}"),
        ("Time,A+ (kWh),A- (kWh)", "{t},{kwh},0"),
        ("Revision date,Date,Time,kWh", "{end:%F},{t:%F,%R},{kwh}"),
        ("Type,Time,Usage,Unit", "Electric,{t},{kwh},kWh\nNatural gas,{t},9,therms"),
    ],
)
def test_a_way_of_writing_rows_is_read_without_a_key(folder, header, row):
    hour, epoch = pd.Timedelta("1h"), pd.Timestamp("1899-12-30")
    rows = [
        row.format(
            t=t,
            end=t + hour,
            ending=t.hour + 1,
            kwh=kwh,
            late=20 + t.hour,
            serial=(t - epoch) / hour / 24,
        )
        for t, kwh in series().items()
    ]
    site = folder.site("\n".join([header, *rows]))
    assert (str(site.clock[0]), site.load_kwh.tolist()) == ("2024-01-15T00:00", series().tolist())
    assert not folder.said


def test_days_may_head_the_columns(folder):
    table = series().to_frame().assign(date=lambda f: f.index.date, clock=lambda f: f.index.time)
    text = table.pivot(index="clock", columns="date", values="kWh").to_csv()
    assert folder.site(text, load__unit="kWh").load_kwh.tolist() == series().tolist()


def test_a_total_under_each_day_is_left_out(folder):
    rows = [
        f"{t:%F,%R},{kwh}" + f"\n{t:%F},Total,72" * (t.hour == 23) for t, kwh in series().items()
    ]
    assert folder.site("\n".join(["Date,Time,kWh", *rows])).load_kwh.tolist() == series().tolist()


@pytest.mark.parametrize(
    ("name", "labels", "cause"),
    [("Type", ["Natural gas usage"], "no column seems"), ("Flow", ["In", "Out"], "export_column")],
)
def test_rows_of_gas_or_of_two_directions_are_not_taken_for_the_load(folder, name, labels, cause):
    with pytest.raises(InputError, match=cause):
        folder.site(series().to_frame().assign(**{name: np.resize(labels, 48)}).to_csv())


def test_months_from_different_years_are_a_typical_year_once_that_is_said(folder):
    load = series("2001-01-01", 8760)
    load.index = [time.replace(year=2005 + 5 * time.month % 12) for time in load.index]
    with pytest.raises(InputError, match="different years, set typical_year"):
        folder.site(load.to_csv())
    assert folder.site(year=2019, load__typical_year=True).load_kwh.tolist() == load.tolist()


def test_nem12_readings_flagged_as_null_are_gaps(folder):
    day = ",".join(["1", "0", "3", *["1"] * 45])
    site = folder.site(f"200,41,E1,E1,E1,N1,7,kWh,30,\n300,20240115,{day},V\n400,2,2,N")
    assert site.load_kwh[:3] == pytest.approx([1, 2, 3])
    with pytest.raises(InputError, match=r"line 2: .* isn't a whole NEM12 record"):
        folder.site(f"200,41,E1,E1,E1,N1,7,kWh,15,\n300,20240115,{day},A")


def test_a_unit_that_contradicts_the_header_is_obeyed_and_reported(folder):
    assert folder.site(series().to_csv(), load__unit="Wh").load_kwh[0] == 0.001
    assert "though the file says kWh" in folder.said


@pytest.mark.parametrize(
    ("load", "cause", "settled"),
    [
        (series(name="Usage").to_csv(), "unit of 'Usage' isn't stated. Set unit", {"unit": "kWh"}),
        (
            pd.DataFrame({"Shop (kWh)": series(), "Flat (kWh)": 9}).to_csv(),
            r"'Shop \(kWh\)', 'Flat \(kWh\)'. Set column",
            {"column": "shop"},
        ),
        (
            series("2024-01-02", 24).to_csv(date_format="%d/%m/%Y %H:%M"),
            "2 January 2024 .* 1 February 2024 .* Set date_order",
            {"date_order": "DMY"},
        ),
        (
            series().to_csv(sep=";", float_format="%.3f"),
            "'1.000' .* decimals or thousands. Set decimal",
            {"decimal": "."},
        ),
        (
            pd.concat([series(), 2 * series()[5:6]]).to_csv(),
            "2024-01-15 05:00 appears twice, with 1 on line 7 and 2 on line 50.*duplicates",
            {"duplicates": "first"},
        ),
    ],
    ids=["unit", "column", "date order", "decimal mark", "duplicates"],
)
def test_a_doubt_is_refused_until_its_key_settles_it(folder, load, cause, settled):
    with pytest.raises(InputError, match=rf"load\.csv: .*{cause}"):
        folder.site(load)
    site = folder.site(**{f"load__{key}": value for key, value in settled.items()})
    assert site.load_kwh[:24].tolist() == series(hours=24).tolist()
    assert site.clock[0].item().month == 1


def test_copies_of_rows_count_once_and_are_reported(folder):
    site = folder.site(pd.concat([series(), series()[10:20]]).to_csv())
    assert site.load_kwh.tolist() == series().tolist()
    assert "10 row(s) with a repeated time" in folder.said


def test_a_gap_of_two_hours_is_interpolated_and_reported(folder):
    load = series()
    assert folder.site(load.drop(load.index[1:3]).to_csv()).load_kwh == pytest.approx(load)
    assert "2024-01-15 01:00 to 2024-01-15 03:00" in folder.said


def test_a_longer_gap_is_refused_with_its_times_and_three_ways_out(folder):
    load = sunny(series(hours=96).index)
    with pytest.raises(
        InputError, match=r"01-16 10:00 to 2024-01-16 13:00.*start and end.*long_gaps"
    ):
        folder.site(load.drop(load.index[34:37]).to_csv())
    assert folder.site(load__long_gaps="typical").load_kwh == pytest.approx(load)
    assert folder.site(load__long_gaps="zero").load_kwh[33:38].tolist() == [3, 0, 0, 0, 5]
    assert folder.site(start=date(2024, 1, 17)).steps == 48


def test_empty_rows_at_the_ends_shorten_the_site_and_are_reported(folder):
    load = series()
    load.iloc[[0, 1, -1]] = np.nan
    assert folder.site(load.to_csv()).steps == 45
    assert "3 time(s) at its start or end have no value" in folder.said


def test_a_change_of_step_is_followed_and_reported(folder):
    load = pd.concat([series(name="kW"), series("2024-01-17", 192, "kW", "15min")])
    site = folder.site(load.to_csv())
    assert site.load_kwh * 4 == pytest.approx([*np.repeat(load[:48], 4), *load[48:]])
    assert "steps of 15 and 60 minutes" in folder.said


@pytest.mark.parametrize(("freq", "cause"), [("D", "1 day"), ("2h", "2 hours"), ("10s", "10 sec")])
def test_steps_outside_1_to_60_minutes_are_refused(folder, freq, cause):
    with pytest.raises(InputError, match=f"{cause}.* apart, but steps must be from 1 to 60"):
        folder.site(series(freq=freq).to_csv())


def test_hour_ending_stamps_up_to_24_with_no_year_go_on_the_chosen_calendar(folder):
    rows = [f" 01/{13 + h // 24}  {h % 24 + 1:02}:00:00,{h % 7}" for h in range(48)]
    site = folder.site("\n".join(["Date/Time,kW", *rows]), year=2023)
    assert (str(site.clock[0]), site.load_kwh[:3].tolist()) == ("2023-01-13T00:00", [0, 1, 2])


def test_8760_bare_values_are_a_year(folder):
    site = folder.site(series(hours=8760).to_csv(index=False), year=2019)
    assert (str(site.clock[-1]), site.load_kwh.sum()) == ("2019-12-31T23:00", 3 * 8760)
    assert "no dates" in folder.said


@pytest.mark.parametrize(
    ("start", "hours", "kwh", "said"),
    [
        ("2024-03-31", [0, 1, 3, 4], [1, 2, 3, 4], ""),
        ("2024-03-31", [0, 1, 2, 4], [1, 2, 3, 4], "read as the hour after"),
        ("2024-10-27", [0, 1, 2, 2, 3], [1, 2, 3, 4, 5], ""),
        ("2024-10-27", [0, 1, 2, 3], [1, 2, 3, 3.5, 4], "filled 1 gap"),
    ],
    ids=["skipped", "the wrong hour skipped", "repeated", "not repeated"],
)
def test_a_clock_change_is_read_however_the_exporter_handled_it(folder, start, hours, kwh, said):
    rows = [f"{start} {hour}:00,{number}" for number, hour in enumerate(hours, start=1)]
    assert folder.site("\n".join(["time,kWh", *rows]), timezone=BERLIN).load_kwh.tolist() == kwh
    assert said in folder.said
    assert bool(said) == bool(folder.said)


def test_a_logger_that_ignores_summer_time_is_read_as_standard_time(folder):
    site = folder.site(series("2024-03-30").to_csv(), timezone=BERLIN)
    assert (str(site.clock[-1]), site.load_kwh.sum()) == ("2024-04-01T00:00", series().sum())
    assert "read as standard time (UTC+01:00)" in folder.said


def test_a_repeated_hour_without_a_timezone_asks_for_one(folder):
    with pytest.raises(InputError, match=r"If the clock went back that night, set timezone"):
        folder.site(series("2024-10-27", tz=BERLIN).tz_localize(None).to_csv())


def test_meter_readings_keep_their_total_across_gaps_dropouts_and_restarts(folder):
    kwh = sunny(series(hours=120).index) + 1
    readings = (900 + kwh.cumsum() - kwh).rename("Meter reading (kWh)")
    readings.iloc[90:] -= readings.iloc[89]
    readings.iloc[60], readings.iloc[30:38] = 0, np.nan
    site = folder.site(readings.to_csv(), load__cumulative=True)
    assert site.load_kwh == pytest.approx(kwh[:-1])
    assert "wasn't read" in folder.said
    assert "drops 2 time(s)" in folder.said


def test_a_counter_that_restarts_each_day_is_not_taken_for_consumption(folder):
    kwh = sunny(series(hours=96).index)
    today = (kwh.groupby(kwh.index.day).cumsum() - kwh).rename("Energy today (kWh)")
    with pytest.raises(InputError, match="Set cumulative"):
        folder.site(today.to_csv())
    assert folder.site(load__cumulative=True).load_kwh == pytest.approx(kwh[:-1])


@pytest.mark.parametrize("hours", [24, 72])
def test_an_even_ramp_is_a_profile_unless_it_starts_high(folder, hours):
    ramp = pd.Series(1.0 + np.arange(hours) % 24, series(hours=hours).index, name="kWh")
    assert folder.site(ramp.to_csv()).load_kwh.tolist() == ramp.tolist()
    assert "cumulative" in folder.said
    assert folder.site((ramp[:24] + 5000).to_csv()).load_kwh.tolist() == [1] * 23
    assert "running total" in folder.said


def test_a_typical_year_is_laid_over_a_leap_day(folder):
    site = folder.site(series("2024-02-27", 96).to_csv(), typical_year())
    assert site.pv_kwh[12::24].tolist() == [58, 59, 59, 60]
    assert "28 February was used twice" in folder.said


def test_a_typical_year_runs_over_new_year_and_keeps_to_the_sun_in_summer(folder):
    site = folder.site(
        series("2022-07-01", 8760, tz=BERLIN).to_csv(), typical_year(), timezone=BERLIN
    )
    noons = {str(time): kwh for time, kwh in zip(site.clock, site.pv_kwh, strict=True) if kwh}
    assert (noons["2022-07-01T13:00"], noons["2023-01-01T12:00"]) == (182, 1)
    assert site.pv_kwh.sum() == 365 * 366 / 2


def test_series_that_do_not_overlap_are_refused_until_one_is_a_typical_year(folder):
    pv = sunny(series("2019-01-15").index)
    with pytest.raises(InputError, match=r"don't overlap.*2024-01-15.*2019-01-15.*typical_year"):
        folder.site(series().to_csv(), pv.to_csv())
    assert folder.site(None, pv.to_csv(), pv__typical_year=True).pv_kwh.tolist() == pv.tolist()


def test_series_that_overlap_in_part_are_cut_and_reported(folder):
    assert folder.site(series().to_csv(), sunny(series("2024-01-16").index).to_csv()).steps == 24
    assert "only 2024-01-16 00:00 to 2024-01-17 00:00 is used" in folder.said


def test_pv_that_peaks_at_night_draws_a_warning_until_its_clock_is_set(folder):
    pv = sunny(series(tz="Australia/Brisbane").index).tz_convert(None).to_csv()
    folder.site(series().to_csv(), pv, timezone="Australia/Brisbane")
    assert "time zone is probably wrong" in folder.said
    site = folder.site(None, pv, timezone="Australia/Brisbane", pv__timezone="UTC")
    assert (site.pv_kwh[12], folder.said) == (6, "")


def test_a_net_meter_beside_a_pv_file_must_say_whether_that_is_its_own_pv(folder):
    pv = sunny(series().index)
    net = series() - pv
    meter = pd.DataFrame({"Import (kWh)": net.clip(0), "Export (kWh)": (-net).clip(0)}).to_csv()
    with pytest.raises(InputError, match="net_of_pv"):
        folder.site(meter, pv.to_csv())
    assert (
        folder.site(None, pv.to_csv(), load__net_of_pv=True).load_kwh.tolist() == series().tolist()
    )
    assert folder.site(None, pv.to_csv(), load__net_of_pv=False).net_kwh == pytest.approx(net - pv)


def test_imports_and_exports_within_one_step_cancel_and_are_reported(folder):
    site = folder.site(pd.DataFrame({"Import (kWh)": series(), "Export (kWh)": 0.5}).to_csv())
    assert site.net_kwh == pytest.approx(series() - 0.5)
    assert "24.00 kWh were both imported and exported" in folder.said


def test_naming_the_imports_alone_says_that_the_exports_are_left_out(folder):
    meter = pd.DataFrame({"Import (kWh)": series(), "Export (kWh)": 0.5}).to_csv()
    assert folder.site(meter, load__column="import").net_kwh.tolist() == series().tolist()
    assert "export_column (--export-column) to 'Export (kWh)'" in folder.said


def test_naming_a_meters_consumption_says_that_the_exports_are_left_out(folder):
    meter = pd.DataFrame({"Consumption (kWh)": series(), "Surplus (kWh)": 0.5}).to_csv()
    folder.site(meter, load__column="consumption")
    assert "to 'Surplus (kWh)'" in folder.said


def test_production_beside_the_load_is_reported_unless_the_site_has_pv(folder):
    load = series()
    meter = pd.DataFrame({"Förbrukning (kWh)": load, "Produktion (kWh)": sunny(load.index)})
    folder.site(meter.to_csv())
    assert "'Produktion (kWh)' was left out" in folder.said
    folder.site(meter.to_csv(), meter.to_csv())
    assert not folder.said


@pytest.mark.parametrize("names", [("Import T1", "Import T2"), ("Import", "Export")])
def test_readings_are_told_by_the_register_that_moves(folder, names):
    moving, still = (f"{name} (kWh)" for name in names)
    site = folder.site(pd.DataFrame({moving: 1000 + series().cumsum(), still: 2000.0}).to_csv())
    assert site.net_kwh == pytest.approx(series()[1:])


@pytest.mark.parametrize(("blank", "kwh"), [("Import", -0.5), ("Export", 1)])
def test_a_blank_direction_of_a_net_meter_is_reported(folder, blank, kwh):
    meter = pd.DataFrame({"Import (kWh)": series(), "Export (kWh)": 0.5})
    meter.loc["2024-01-15 05:00":"2024-01-15 10:00", f"{blank} (kWh)"] = np.nan
    assert folder.site(meter.to_csv()).net_kwh[5] == kwh
    assert f"{blank.lower()}s have no value at 6 time(s) from 2024-01-15 05:00" in folder.said


def test_blank_imports_are_a_gap_where_the_meter_writes_its_zeros(folder):
    meter = pd.DataFrame({"Import (kWh)": series() - 1, "Export (kWh)": 0.5})
    meter.iloc[6:12, 0] = np.nan
    with pytest.raises(InputError, match="2024-01-15 06:00 to 2024-01-15 12:00"):
        folder.site(meter.to_csv())


def test_a_zero_flagged_as_missing_is_a_gap(folder):
    table = series().to_frame().assign(Quality="Actual")
    table.iloc[2] = 0, "Missing"
    assert folder.site(table.to_csv()).load_kwh[2] == 3


def test_the_hour_that_spring_skips_points_to_the_timezone(folder):
    for start, hinted in (("2024-03-10", True), ("2024-03-12", False)):
        folder.site(series(start).drop(pd.Timestamp(f"{start} 02:00")).to_csv())
        assert ("set timezone" in folder.said) == hinted


def test_a_start_one_step_past_midnight_points_to_stamps(folder):
    folder.site(series("2024-01-15 01:00", hours=40).to_csv())
    assert "If they are the ends, set stamps" in folder.said


def test_am_and_pm_may_have_a_column_of_their_own(folder):
    rows = [f"{time:%Y-%m-%d,%I:%M,%p},{kwh}" for time, kwh in series().items()]
    site = folder.site("\n".join(["Date,Time,AM/PM,kWh", *rows]))
    assert site.load_kwh.tolist() == series().tolist()


def test_a_date_may_stand_on_a_row_of_its_own(folder):
    rows = [
        f"{time:%d/%m/%Y};\n" * (time.hour == 0) + f"{time:%H:%M};{kwh:.0f}"
        for time, kwh in series().items()
    ]
    site = folder.site("\n".join(["Report", "", "Date and time;kWh", *rows]))
    assert (str(site.clock[0]), site.load_kwh.tolist()) == ("2024-01-15T00:00", series().tolist())


def test_the_columns_of_a_tariffs_periods_are_added_up(folder):
    columns = {f"{name} (kWh)": series() for name in ("On-Peak", "Off-Peak", "Super Off-Peak")}
    assert folder.site(pd.DataFrame(columns).to_csv()).load_kwh == pytest.approx(3 * series())


@pytest.mark.parametrize(
    ("hours", "dear"),
    [
        ("4-9pm", range(16, 21)),
        ("4:00 to 9:00 P.M.", range(16, 21)),
        ("11-2 pm", range(11, 14)),
        ("12-6pm", range(12, 18)),
        ("6-9am", range(6, 9)),
        ("10-6 am", [*range(6), 22, 23]),
        ("9-12am", range(21, 24)),
        ("7am-9pm", range(7, 21)),
        ("07:00-9pm", range(7, 21)),
    ],
)
def test_am_or_pm_at_a_ranges_end_bears_on_its_start(folder, hours, dear):
    tariff = f'buy = 0\nperiods = [{{ buy = 1, hours = "{hours}" }}]'
    prices = folder.site(series().to_csv(), tariff=tariff).tariff.buy_per_kwh
    assert np.flatnonzero(prices[:24]).tolist() == list(dear)


def test_a_sell_price_for_holidays_leaves_their_buy_price_as_on_sundays(folder):
    periods = '{ buy = 0.1, days = "sunday" }, { sell = 0.05, days = "holidays" }'
    tariff = f"buy = 0.3\nperiods = [{periods}]"
    site = folder.site(
        series().to_csv(), tariff=tariff, tariff__holidays=[pd.Timestamp("2024-01-15")]
    )
    assert site.tariff.buy_per_kwh[[0, 24]].tolist() == [0.1, 0.3]


@pytest.mark.parametrize("unit", ["gr/kWh", "EURct/kWh", "mills/kWh"])
def test_small_coins_are_not_taken_for_whole_ones(folder, unit):
    folder.write("spot.csv", series(name=f"Price ({unit})").to_csv())
    read = partial(folder.site, series().to_csv(), tariff='buy = { file = "spot.csv" }')
    if "mills" in unit:
        with pytest.raises(InputError, match="Set unit"):
            read()
    else:
        assert read().tariff.buy_per_kwh[1] == pytest.approx(0.02)


def test_a_remark_that_names_imports_and_exports_does_not_split_the_rows(folder):
    table = series().to_frame().assign(interpolated="")
    table.iloc[3, 1], table.iloc[9, 1] = "grid_export", "grid_import"
    assert folder.site(table.to_csv()).load_kwh.tolist() == series().tolist()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "15 05:00:00,1.0",
            "15 05:00:00,#DIV/0!",
            "line 7: '#DIV/0!' in column 'kWh' isn't a number",
        ),
        ("2024-01-15 05", "2024-02-31 05", "line 7: '2024-02-31' isn't a date"),
        ("15 05:00:00", "15 55:00:00", "line 7: '55:00:00' isn't a time"),
        ("2024-01-15 05:00:00", "yesterday", "line 7: 'yesterday' .* isn't a date or time"),
        ("15 05:00:00,1.0", "15 05:00:00,1,5", "line 7 has more cells"),
        ("15 05:00:00,1.0", '15 05:00:00,"1.0', "line 7: a quote isn't closed"),
        ("15 05:00:00,", "15 05:00:00+01:00,", "no UTC offset, but that of line 7"),
        ("2024-01-16 00", "time,therms\n2024-01-16 00", "line 26 starts a second table"),
    ],
)
def test_a_bad_row_is_named_by_its_line(folder, old, new, cause):
    with pytest.raises(InputError, match=cause):
        folder.site(series().to_csv().replace(old, new))


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Your usage", 2024])
    for name, values in sheets.items():
        sheet = book.create_sheet(name)
        for row in [("Date", "Time", "kWh"), *((t.date(), t.time(), v) for t, v in values.items())]:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def test_a_workbook_is_read_past_its_cover_and_rival_sheets_are_named(folder):
    assert folder.site(workbook(House=series() + 0.234)).load_kwh == pytest.approx(series() + 0.234)
    with pytest.raises(InputError, match=r"'House', 'Shop' all hold data. Set sheet"):
        folder.site(workbook(House=series(), Shop=2 * series()))
    assert folder.site(load__sheet="shop").load_kwh[0] == 2


def test_a_zip_of_one_file_is_opened(folder):
    with zipfile.ZipFile(folder.path / "usage.zip", "w") as archive:
        archive.writestr("usage.csv", series().to_csv())
    assert folder.site(load__file="usage.zip").steps == 48


def green_button(*meters):
    """A meter is its flow direction, its power of ten and its hourly values, or None for no row."""
    entries = []
    for number, (flow, power, values) in enumerate(meters):
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>"
            f"{1719792000 + 3600 * hour}</e:start></e:timePeriod><e:value>{value}</e:value>"
            "</e:IntervalReading>"
            for hour, value in enumerate(values)
            if value is not None
        )
        entries += [
            f'<link rel="self" href="M/{number}"/><link rel="related" href="T/{number}"/>'
            "<e:MeterReading/>",
            f'<link rel="self" href="M/{number}/IntervalBlock/1"/>'
            f"<e:IntervalBlock>{readings}</e:IntervalBlock>",
            f'<link rel="self" href="T/{number}"/><e:ReadingType>'
            f"<e:flowDirection>{flow}</e:flowDirection>"
            f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType>",
        ]
    entries.append(
        "<e:LocalTimeParameters><e:dstEndRule>B40E2000</e:dstEndRule><e:dstOffset>3600</e:dstOffset>"
        "<e:dstStartRule>360E2000</e:dstStartRule><e:tzOffset>-28800</e:tzOffset></e:LocalTimeParameters>"
    )
    body = "".join(f"<entry>{entry}</entry>" for entry in entries)
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="urn:espi">{body}</feed>'


def test_green_button_nets_its_directions_on_its_own_clock(folder):
    site = folder.site(green_button((19, -3, [0, 500_000, 0]), (1, 0, [1200, 0, 300])))
    assert site.net_kwh == pytest.approx([1.2, -0.5, 0.3])
    assert str(site.clock[0]) == "2024-06-30T17:00"  # midnight in UTC, on Pacific summer time


def test_green_button_joins_a_meters_periods_but_not_two_meters(folder):
    site = folder.site(green_button((1, 3, [2, 1]), (1, 3, [None, None, 4, 3])))
    assert site.load_kwh.tolist() == [2, 1, 4, 3]
    with pytest.raises(InputError, match="'delivered', 'delivered #2'"):
        folder.site(green_button((1, 3, [2, 1]), (1, 3, [4, 3])))


@pytest.mark.parametrize("entity", ['"1"', 'SYSTEM "value.txt"'], ids=["internal", "external"])
def test_xml_entities_are_refused(folder, entity):
    folder.write("value.txt", "1")
    with pytest.raises(InputError, match="XML entities"):
        folder.site(f"<!DOCTYPE feed [<!ENTITY v {entity}>]>{green_button((1, 0, ['&v;', 2]))}")


def test_xml_entities_in_a_workbook_are_refused(folder):
    saved = io.BytesIO(workbook(House=series()))
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("xl/extra.xml", '<!DOCTYPE a [<!ENTITY v "1">]><a/>')
    with pytest.raises(InputError, match="XML entities"):
        folder.site(saved.getvalue())


def test_a_file_past_the_limit_is_refused_unread(folder):
    with folder.write("load.csv", "").open("wb") as file:
        file.truncate(source.MAX_BYTES + 1)  # sparse, so it takes no room
    with pytest.raises(InputError, match="limit of 500 MB"):
        folder.site()


def test_too_many_rows_are_refused_unparsed(folder):
    with pytest.raises(InputError, match="limit of 10,000,000"):
        folder.site(gzip.compress(b"1\n" * (source.MAX_ROWS + 2), 1))


def test_two_rows_that_span_too_many_steps_are_refused(folder):
    rows = (
        "time,kWh\n1960-01-01 00:00,1\n1960-01-01 00:01,2\n1960-01-01 00:02,1\n2090-01-01 00:00,1"
    )
    with pytest.raises(InputError, match="limit of 10,000,000"):
        folder.site(rows, load__long_gaps="zero")


def test_a_sheet_with_one_far_off_cell_is_refused(folder):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1000000"] = 1, 1
    book.save(saved)
    with pytest.raises(InputError, match="past the limit"):
        folder.site(saved.getvalue())
