"""Tariffs in site files, typed by hand or as URDB records."""

import json

import numpy as np
import pandas as pd
import pytest

from pvbess_gym import InputError


def steady(kw, start="2024-01-01", days=1, minutes=60):
    times = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min")
    return pd.Series(kw, times, name="kW").to_csv(index_label="start")


def record(**fields):
    return {"energyratestructure": [[{"rate": 0.2}]], **fields}


def urdb_site(folder, document, load=None, more="", **keys):
    folder.write("rate.json", json.dumps(document))
    return folder.site(load or steady(1.0, days=31), tariff=f'urdb = "rate.json"\n{more}', **keys)


@pytest.mark.parametrize("minutes", [1, 5, 15, 30, 60])
def test_4_kw_for_a_day_cost_the_same_at_any_step(folder, idle_bill, minutes):
    site = folder.site(steady(4, minutes=minutes))
    assert site.step_minutes == minutes
    assert idle_bill(site).total == pytest.approx(24.00)


def test_us_holidays_are_priced_like_weekends(folder, idle_bill):
    tariff = 'buy = 0.10\nholidays = "US"\nperiods = [{ buy = 0.30, days = "weekdays" }]'
    site = folder.site(steady(1, days=366), tariff=tariff)
    assert idle_bill(site).total == pytest.approx(2083.20)


def test_saturday_sunday_and_holidays_each_get_their_own_price(folder):
    tariff = """
        buy = 0.3
        holidays = [2024-01-03]
        periods = [
          { buy = 0.2, days = "Saturday" },
          { buy = 0.1, days = ["sun"] },
          { buy = 0.05, days = "holidays" },
        ]"""
    prices = folder.site(steady(1, days=7), tariff=tariff).tariff.buy_per_kwh.reshape(7, 24)
    assert (prices.T == [0.3, 0.3, 0.05, 0.3, 0.3, 0.2, 0.1]).all()


def test_periods_follow_the_month_and_the_clock_past_midnight(folder):
    tariff = 'buy = 0.3\nperiods = [{ buy = 0.1, months = [2], hours = "22:30-06:00" }]'
    site = folder.site(steady(1, "2024-01-31", 2, 30), tariff=tariff)
    assert site.tariff.buy_per_kwh.tolist() == [0.3] * 48 + [0.1] * 12 + [0.3] * 33 + [0.1] * 3


def test_a_period_inside_a_step_gives_the_mean_price_and_says_so(folder):
    tariff = 'buy = 0.1\nperiods = [{ buy = 0.5, hours = "16:15-17:00" }]'
    assert folder.site(steady(1), tariff=tariff).tariff.buy_per_kwh[16] == pytest.approx(0.4)
    assert "changes within a step" in folder.said


def test_hours_follow_the_local_clock_through_its_change(folder):
    times = pd.date_range("2024-03-09 08:00", periods=47, freq="h", tz="UTC")
    load = pd.Series(1, times, name="kW").to_csv()
    site = folder.site(load, tariff=f"buy = {list(range(24))}", timezone="America/Los_Angeles")
    assert site.tariff.buy_per_kwh.tolist() == [*range(24), 0, 1, *range(3, 24)]


def test_typed_demand_tiers_and_fixed_charges_add_up(folder, idle_bill):
    kw = np.ones(31 * 24)
    kw[[5, 24 + 17, 5 * 24 + 17]] = 9, 4, 6  # at night, on a Tuesday and on a Saturday
    tariff = """
        buy = 0.1
        fixed_per_month = 10
        fixed_per_day = 0.5
        tiers = [{ above_kwh = 10, per = "day", add = 0.02 }, { above_kwh = 700, add = 0.05 }]
        demand = [
          { price_per_kw = 2, tiers = [{ above_kw = 5, price_per_kw = 3 }] },
          { price_per_kw = 7, days = "weekdays", hours = "16:00-21:00" },
        ]"""
    bill = idle_bill(folder.site(steady(kw, days=31), tariff=tariff))
    assert bill.energy == pytest.approx(310 * 0.1 + 390 * 0.12 + 60 * 0.15)
    assert bill.demand == pytest.approx(5 * 2 + 4 * 3 + 4 * 7)
    assert bill.fixed == pytest.approx(25.5)


def test_a_part_of_a_month_pays_its_share_of_the_fixed_and_minimum_charges(folder, idle_bill):
    load = steady(0, "2024-04-01", days=10)
    fixed = folder.site(load, tariff="buy = 0.1\nfixed_per_month = 30")
    least = folder.site(load, tariff="buy = 0.1\nminimum_per_month = 60")
    assert [idle_bill(site).total for site in (fixed, least)] == pytest.approx([10, 20])


def test_a_price_file_is_scaled_shifted_and_published_a_day_ahead(folder):
    times = pd.date_range("2024-01-01", periods=96, freq="15min")
    folder.write("spot.csv", pd.Series(range(96), times, name="EUR/MWh").to_csv())
    tariff = 'buy = { file = "spot.csv", scale = 1.2, add = 0.15 }\nsell = { file = "spot.csv" }'
    prices = folder.site(steady(1), tariff=tariff).tariff
    spot = (4 * np.arange(24) + 1.5) / 1000
    assert prices.sell_per_kwh == pytest.approx(spot)
    assert prices.buy_per_kwh == pytest.approx(1.2 * spot + 0.15)
    assert prices.published_at_minute == 13 * 60


@pytest.mark.parametrize(
    ("sell", "total", "rule"),
    [("", 2.4, "not paid"), ("sell = 0.05", 1.2, "paid 0.05"), ('sell = "buy"', -2.4, "net met")],
)
def test_the_export_rule_is_applied_and_named(folder, idle_bill, sell, total, rule):
    site = folder.site(steady([1, -2] * 12), tariff=f"buy = 0.2\n{sell}")
    assert idle_bill(site).total == pytest.approx(total)
    assert site.tariff.export_rule.startswith(rule)


@pytest.mark.parametrize(
    ("tariff", "cause"),
    [
        ("", "needs buy, periods or urdb"),
        ("buy = [0.1, 0.2]", "needs 24 prices"),
        ('buy = "0.2"', "without quotes"),
        ("buy = nan", "tariff.buy"),
        (
            'periods = [{ buy = 0.1, hours = "0-12" }]',
            "no period gives a buy price for 2024-01-01 12:00",
        ),
        ('periods = [{ buy = 0.1 }, { buy = 0.2, days = "mon" }]', r"periods\[2\] never applies"),
        ('buy = 1\nperiods = [{ buy = 2, days = "weekdais" }]', "Did you mean 'weekdays'"),
        ('buy = 1\nperiods = [{ buy = 2, days = "holidays" }]', "say which"),
        ('buy = 1\nperiods = [{ buy = 2, hours = "16:00" }]', "isn't a range"),
        ("buy = 1\nperiods = [{ buy = 2, months = [13] }]", r"periods\[1\].months"),
        ('buy = 1\nholidays = "Narnia"', "no holidays are known"),
        ('buy = 1\nholidays = "2024-02-30"', "tariff.holidays"),
        ('buy = 1\nurdb = "rate.json"', "leave out one"),
        (
            "buy = 1\ntiers = [{ above_kwh = 9, add = 1 }, { above_kwh = 5, add = 2 }]",
            "above the last",
        ),
    ],
)
def test_a_wrong_tariff_is_refused_with_its_cause(folder, tariff, cause):
    with pytest.raises(InputError, match=cause):
        folder.site(steady(1), tariff=tariff)


@pytest.mark.parametrize(
    "document",
    [
        record(),
        {"items": [record()]},
        [record()],
        {
            "EnergyRateStructure": [[{"rate": "0.15", "adj": 0.05, "unit": "kWh"}]],
            "mincharge": None,
        },
        {"energyRateStrux": [{"energyRateTiers": [{"rate": 0.2}]}], "demandMax": 50, "eiaId": 7},
        record(energyratestructure=[[{"rate": 0.19}]], fueladjustmentsmonthly=[0.01] + [9] * 11),
    ],
)
def test_a_record_is_found_however_it_is_wrapped(folder, idle_bill, document):
    assert idle_bill(urdb_site(folder, document)).total == pytest.approx(0.2 * 744)
    assert not folder.said


def test_one_of_several_records_is_picked_by_its_label(folder):
    dear = record(label="b", energyratestructure=[[{"rate": 0.9}]])
    document = {"items": [record(label="a"), dear]}
    with pytest.raises(InputError, match=r"Set urdb_label to one label of: 'a', 'b'"):
        urdb_site(folder, document)
    assert urdb_site(folder, document, more='urdb_label = "b"').tariff.buy_per_kwh[0] == 0.9


@pytest.mark.parametrize(("unit", "fixed"), [("$/day", 372), ("$/month", 12), ("$/year", 1)])
def test_a_fixed_charge_follows_its_unit(folder, idle_bill, unit, fixed):
    site = urdb_site(folder, record(fixedchargefirstmeter=12, fixedchargeunits=unit))
    assert idle_bill(site).fixed == pytest.approx(fixed)


def test_holidays_follow_a_records_weekend_schedule(folder):
    rate = record(
        energyratestructure=[[{"rate": 0.3}], [{"rate": 0.1}]],
        energyweekdayschedule=[[0] * 24] * 12,
        energyweekendschedule=[[1] * 24] * 12,
    )
    prices = urdb_site(folder, rate, more='holidays = "US"').tariff.buy_per_kwh
    assert prices[: 8 * 24 : 24].tolist() == [0.1, 0.3, 0.3, 0.3, 0.3, 0.1, 0.1, 0.3]


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"demandratchetpercentage": [0.8] * 12}, "demandratchetpercentage"),
        ({"lookbackPercent": 0.5, "lookbackRange": 11}, "lookbackpercent"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure"),
        ({"demandreactivepowercharge": 0.4}, "demandreactivepowercharge"),
        ({"annualmincharge": 120}, "annualmincharge"),
        ({"mincharge": 120, "minchargeunits": "$/year"}, "mincharge"),
        ({"dgrules": "Net Metering"}, "rolls spare kWh over"),
        ({"usenetmetering": True}, "rolls spare kWh over"),
        ({"dgrules": "Buy All Sell All"}, "dgrules"),
        ({"standbycharge": 4}, "standbycharge"),
        ({"flatdemandstructure": [[{"rate": 3}]], "flatdemandunit": "kVA"}, "kVA"),
        ({"flatdemandstructure": [[{"rate": 3}]], "demandwindow": 15}, "demandwindow"),
        (
            {"energyratestructure": [[{"rate": 1, "max": 200, "unit": "kWh/kW"}, {"rate": 2}]]},
            "kwh/kw",
        ),
    ],
)
def test_a_field_that_is_not_modelled_is_named(folder, fields, named):
    urdb_site(folder, record(**fields))
    assert named in folder.said


def test_fields_of_zeros_and_a_chosen_export_rule_draw_no_warning(folder):
    rate = record(demandratchetpercentage=[0] * 12, dgrules="Net Metering", peakkwcapacitymax=9)
    site = urdb_site(folder, rate, more="sell = 0.04")
    assert (folder.said, site.tariff.sell_per_kwh[0]) == ("", 0.04)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"items": []}, "no URDB record"),
        ({"error": {"code": "API_KEY_MISSING"}}, "API_KEY_MISSING"),
        ({"name": "x"}, "no energyratestructure"),
        (record(energyweekdayschedule=[[1] * 24] * 12), "uses period 1"),
        (record(energyweekdayschedule=[[0] * 23] * 12), r"energyweekdayschedule\[1\]"),
        (record(energyratestructure=[[{"rate": 1}], [{"rate": 2}]]), "is missing"),
        (record(energyratestructure=[[{"rate": "cheap"}]]), "rate is 'cheap'"),
        (record(fixedchargefirstmeter=1, fixedchargeunits="$/week"), "fixedchargeunits"),
    ],
)
def test_a_wrong_record_is_refused_with_its_cause(folder, document, cause):
    with pytest.raises(InputError, match=rf"rate\.json: .*{cause}"):
        urdb_site(folder, document)
