"""The keys of a site file, and the same site from pandas."""

import numpy as np
import pandas as pd
import pytest

from pvbess_gym import Battery, InputError, InputWarning, load_site, site_from_pandas

TIMES = pd.date_range("2024-03-30", periods=4 * 71, freq="15min", tz="Europe/Berlin")
LOAD = pd.Series(1.0 + np.arange(len(TIMES)) % 7, TIMES, name="kW")
PV = pd.Series(3.0 * (abs(TIMES.hour - 12) < 4), TIMES, name="kW").tz_convert("UTC")[::4]
BATTERY = {"capacity_kwh": 10, "power_kw": 5, "efficiency": 0.94}


def test_equipment_keys_reach_the_site(folder):
    keys = {"battery__count": 3, "battery__price": 100, "battery__discharge_kw": 2}
    keys |= {"pv__scale": 2, "pv__price": 50, "grid__export_limit_kw": 4, "battery__aging": True}
    site = folder.site(LOAD.to_csv(), PV.to_csv(), **keys)
    battery = site.battery
    assert (battery.capacity_kwh, battery.charge_kw, battery.discharge_kw) == (30, 15, 6)
    assert (site.battery_price, site.pv_price, site.export_limit_kw) == (300, 100, 4)
    assert (site.pv_kwh.max(), battery.cycle_aging) == (1.5, 0.0155)


def test_start_and_end_are_whole_local_days(folder):
    site = folder.site(LOAD.to_csv(), start="2024-03-31", end="2024-03-31", step_minutes=60)
    assert (site.steps, str(site.clock[0])) == (23, "2024-03-31T00:00")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"battery__capacity": 5},
            r"unknown key 'capacity' in \[battery\]. Did you mean 'capacity_kwh'",
        ),
        ({"tariff__year": 2020}, r"belongs above the first \[table\]"),
        ({"battery__efficiency": 94}, "write 94% as 0.94"),
        ({"battery__capacity_kwh": -1}, "battery.capacity_kwh is -1"),
        ({"battery__initial_kwh": 11}, r"initial_kwh \(11\)"),
        ({"step_minutes": 45}, "step_minutes: it must be one of"),
        ({"start": "2024-04-02", "end": "2024-04-01"}, "is before start"),
        ({"start": "2025-01-01"}, "leave no data: the load covers 2024-03-30"),
        ({"load__file": "nowhere.csv"}, "nowhere.csv: can't be read"),
        ({"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
    ],
)
def test_a_wrong_key_is_refused_with_its_cause(folder, keys, cause):
    with pytest.raises(InputError, match=cause):
        folder.site(LOAD.to_csv(), **keys)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format = 2\nnovelty = 1", "Upgrade pvbess-gym"),
        ('[load]\nfile = "C:\\Users\\me.csv"', "Windows path"),
        ("[load]\nfile = “me.csv”", "straight quotes"),
        ("year\xa0= 2020", "no-break spaces"),
        ('[load]\nfile = "me.csv"', "battery is missing"),
    ],
)
def test_a_wrong_site_file_is_refused_with_its_cause(folder, text, cause):
    with pytest.raises(InputError, match=rf"site\.toml: .*{cause}"):
        load_site(folder.write("site.toml", text))


def test_pandas_gives_the_same_site_as_files(folder):
    buy = [0.1] * 12 + [0.3] * 12
    filed = folder.site(LOAD.to_csv(), PV.to_csv(), tariff=f"buy = {buy}\nsell = 0.05")
    for hourly in (buy, np.array(buy)):
        site = site_from_pandas(LOAD, PV, battery=BATTERY, buy=hourly, sell=0.05)
        for name in ("clock", "load_kwh", "pv_kwh"):
            assert np.array_equal(getattr(site, name), getattr(filed, name))
        assert np.array_equal(site.tariff.buy_per_kwh, filed.tariff.buy_per_kwh)
        assert site.battery == filed.battery
    assert site.load_kwh.sum() == LOAD.sum() / 4


def test_pandas_takes_a_battery_a_price_series_and_any_key():
    battery = Battery(capacity_kwh=4, charge_kw=1, discharge_kw=2)
    prices = pd.Series(np.arange(71) / 100, TIMES[::4])
    settings = {"step_minutes": 60, "tariff.buy.add": 1}
    site = site_from_pandas(
        LOAD.rename(None), battery=battery, buy=prices, unit="W", settings=settings
    )
    assert site.battery == battery
    assert site.load_kwh[0] == pytest.approx(0.0025)
    assert site.tariff.buy_per_kwh == pytest.approx(prices + 1)


def test_pandas_gaps_are_filled_and_reported():
    with pytest.warns(InputWarning, match="load: filled 1 gap") as caught:
        site = site_from_pandas(LOAD.drop(TIMES[2]), battery=BATTERY, buy=0.2)
    assert (site.load_kwh[2], caught[0].filename) == (0.75, __file__)


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        (LOAD.to_numpy(), "pandas Series"),
        (LOAD.reset_index(drop=True), "DatetimeIndex"),
        (LOAD.rename("house"), "Set unit"),
        (LOAD.replace(3, np.inf), "row 2 is inf"),
        (LOAD.astype(str).replace("3.0", "three"), "must be numbers"),
    ],
)
def test_wrong_pandas_data_is_refused_with_its_cause(load, cause):
    with pytest.raises(InputError, match=cause):
        site_from_pandas(load, battery=BATTERY, buy=0.2)
