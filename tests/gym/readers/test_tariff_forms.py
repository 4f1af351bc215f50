"""Each form of tariff against a bill worked out with pandas, and the oracle against a plain LP."""

import gzip
import json
from calendar import month_abbr
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pvbess_bench import evaluate
from pvbess_gym import InputError, load_task

ZONE = "Europe/Paris"
TIMES = pd.date_range("2024-02-20", "2024-04-18", freq="h", tz=ZONE, inclusive="left")
WALL = TIMES.tz_localize(None)
RNG = np.random.default_rng(0)
NET = pd.Series(RNG.uniform(0, 4, len(TIMES)) - 3 * (abs(WALL.hour - 12) < 3), TIMES).round(2)
SPOT = pd.Series(RNG.uniform(0.05, 0.2, len(TIMES)), TIMES, name="EUR/kWh").round(4)
EXPORT_RATES = RNG.uniform(0.01, 0.09, (12, 2, 24)).round(4)
EVENING = (WALL.hour >= 17) & (WALL.hour < 21)
RED_DAYS = pd.to_datetime(["2024-02-27", "2024-02-28", "2024-03-31"])
RED = (WALL - pd.Timedelta(hours=6)).normalize().isin(RED_DAYS)
BY_DAY = (WALL.hour >= 6) & (WALL.hour < 22)
DAY_OFF = (WALL.day_of_week >= 5) | (WALL.normalize() == "2024-04-01")

# The tariff, and the same in arrays: `demand` is the steps that count, a price, and its unit.
FORMS = {
    "a fee on a spot price": (
        """buy = { file = "spot.csv" }
        periods = [{ add = 0.11, hours = "17-21" }, { add = 0.03, days = "weekdays" }]""",
        {"buy": SPOT + np.where(EVENING, 0.11, 0.03 * (WALL.day_of_week < 5))},
    ),
    "a price change": (
        """periods = [
          { buy = 0.5, hours = "17-21", start = 2024-03-10, end = 2024-03-31 },
          { buy = 0.3, start = "2024-03-10" },
          { buy = 0.2, end = 2024-03-09 },
        ]""",
        {"buy": np.select([WALL < "2024-03-10", EVENING & (WALL < "2024-04-01")], [0.2, 0.5], 0.3)},
    ),
    "tempo days": (
        """buy = 0.13
        [[tariff.periods]]
        buy = 0.75
        hours = "06:00-22:00"
        dates = [2024-02-27, 2024-02-28, 2024-03-31]
        [[tariff.periods]]
        buy = 0.16
        dates = [2024-02-27, 2024-02-28, 2024-03-31]
        dates_begin_at = "06:00"
        """,
        {"buy": np.select([RED & BY_DAY, RED], [0.75, 0.16], 0.13)},
    ),
    "demand by the day": (
        'buy = 0.2\ndemand = [{ price_per_kw = 0.4, per = "day", hours = "17-21" }]',
        {"buy": 0.2, "demand": (EVENING, 0.4, "day")},
    ),
    "a billing day": (
        "buy = 0.2\nbilling_day = 12\ndemand = [{ price_per_kw = 9 }]",
        {"buy": 0.2, "demand": (WALL.hour >= 0, 9, "month"), "billing_day": 12},
    ),
    "a billing day and demand by the day": (
        'buy = 0.2\nbilling_day = 25\ndemand = [{ price_per_kw = 0.3, per = "day" }]',
        {"buy": 0.2, "demand": (WALL.hour >= 0, 0.3, "day"), "billing_day": 25},
    ),
    "a table of export rates": (
        'buy = 0.2\nsell = { file = "rates.csv", add = 0.01 }\nholidays = [2024-04-01]',
        {"buy": 0.2, "sell": EXPORT_RATES[WALL.month - 1, DAY_OFF * 1, WALL.hour] + 0.01},
    ),
}


def rates_long():
    yield "Month,Day type,Hour,Rate ($/kWh)"
    for (month, kind, hour), rate in np.ndenumerate(EXPORT_RATES):
        yield f"{month + 1},{['Weekday', 'Weekend/Holiday'][kind]},{hour},{rate}"


def rates_with_hours_across():
    yield "Export rates in $/kWh\nMonth,Days," + ",".join(f"HE{n}" for n in range(1, 25))
    for month, kind in np.ndindex(12, 2):
        name = "" if kind else month_abbr[month + 1]  # a merged cell
        yield f"{name},{['Mon-Fri', 'Sat-Sun'][kind]}," + ",".join(
            map(str, EXPORT_RATES[month, kind])
        )


def rates_in_blocks():
    for kind, title in enumerate(["Weekdays", "Weekends and holidays"]):
        yield f"\n{title} (cents/kWh)\nHour ending;" + ";".join(month_abbr[1:]) + ";Average"
        for hour in range(24):
            cents = [f"{100 * rate:.2f}".replace(".", ",") for rate in EXPORT_RATES[:, kind, hour]]
            yield ";".join([str(hour + 1), *cents, "5"])


def rates_under_two_headers():
    yield "$/MWh,Weekday" + "," * 12 + "Weekend\nTime," + ",".join(month_abbr[1:] * 2)
    for hour in range(24):
        rates = (f"{1000 * rate:.1f}" for rate in EXPORT_RATES[:, :, hour].T.ravel())
        yield f"{hour % 12 or 12} {'AP'[hour // 12]}M," + ",".join(rates)


def site_with(folder, tariff, **keys):
    folder.write("spot.csv", SPOT.to_csv())
    folder.write("rates.csv", "\n".join(rates_long()))
    return folder.site(NET.rename("Net (kWh)").to_csv(), tariff=tariff, timezone=ZONE, **keys)


def peaks(demand=None, billing_day=1, **_):
    """For each bill, the steps that count towards its peak and the price of a kW."""
    if demand is None:
        return []
    counted, price, per = demand
    bills = (WALL - pd.Timedelta(days=billing_day - 1)).to_period("M")
    days = pd.Series(WALL.date).groupby(bills).nunique()
    return [(counted & (bills == b), price * (n if per == "day" else 1)) for b, n in days.items()]


def least_bill(buy, sell=0.0, **more):
    """Variables: charge, discharge, imports, exports, stored, and then each bill's peak."""
    n, charges, one = len(NET), peaks(**more), sparse.identity(len(NET), format="csr")
    none, no_peaks = 0 * one, sparse.csr_matrix((n, len(charges)))
    balance = sparse.hstack([-one / 0.94, 0.94 * one, one, -one, none, no_peaks])
    storage = sparse.hstack([-one, one, none, none, one - sparse.eye(n, k=-1), no_peaks])
    counts = np.array([steps for steps, _ in charges], float).reshape(-1, n).T
    under = sparse.hstack(
        [none, none, sparse.diags(counts.sum(axis=1)), none, none, -sparse.csr_matrix(counts)]
    )
    prices = [np.broadcast_to(price, n) for price in (0, 0, buy, -np.asarray(sell), 0)]
    result = linprog(
        np.concatenate([*prices, [price for _, price in charges]]),
        A_ub=under,
        b_ub=np.zeros(n),
        A_eq=sparse.vstack([balance, storage]),
        b_eq=np.r_[NET, np.zeros(n)],
        bounds=[(0, top) for top in (5, 5, None, None, 10) for _ in range(n)]
        + [(0, None)] * len(charges),
    )
    return result.fun


@pytest.mark.parametrize("name", FORMS)
def test_a_form_gives_the_independent_bill_and_the_oracle_the_least(folder, idle_bill, name):
    text, form = FORMS[name]
    site = site_with(folder, text)
    energy = (NET.clip(0) * form["buy"] + NET.clip(upper=0) * form.get("sell", 0)).sum()
    demand = sum(price * NET[steps].max() for steps, price in peaks(**form))
    assert not folder.said
    assert idle_bill(site).total == pytest.approx(energy + demand, abs=1e-6)
    assert evaluate("oracle", site, "all").bill == pytest.approx(least_bill(**form), abs=1e-3)


@pytest.mark.parametrize(
    "write", [rates_with_hours_across, rates_in_blocks, rates_under_two_headers]
)
def test_a_table_of_prices_is_read_in_any_layout(folder, write):
    folder.write("other.csv", "\n".join(write()))
    text, form = FORMS["a table of export rates"]
    tariff = site_with(folder, text.replace("rates.csv", "other.csv")).tariff
    assert tariff.sell_per_kwh == pytest.approx(form["sell"])
    assert tariff.published_at_minute is None


def test_the_parts_and_years_of_a_table_are_chosen_and_a_hole_is_named(folder):
    rows = [
        f"{year},{month},{hour},{(year - 2020) / 100},{hour / 1000}"
        for year in (2023, 2024)
        for month in ("February", "March", "April")
        for hour in range(24)
    ]
    header = "Year,Month,Hour,Delivery ($/kWh),Generation ($/kWh)"
    folder.write("parts.csv", "\n".join([header, *rows]))
    tariff = 'buy = 0.2\nsell = { file = "parts.csv" }'
    with pytest.raises(InputError, match=r"two prices for one time.*Delivery.*Set column"):
        site_with(folder, tariff)
    both = {"tariff__sell__column": ["delivery", "generation"]}
    prices = site_with(folder, tariff, **both).tariff.sell_per_kwh
    assert prices == pytest.approx(0.04 + WALL.hour.to_numpy() / 1000)
    folder.write("parts.csv", "\n".join([header, *rows[:-1]]))
    with pytest.raises(InputError, match=r"parts\.csv: .* no price for 2024-04-01 23:00"):
        site_with(folder, tariff, **both)


def test_inspect_shows_a_table_of_prices(folder, pvbess):
    path = folder.write("rates.csv", "\n".join(rates_long()))
    year = pd.date_range("2018", periods=8760, freq="h")
    mean = EXPORT_RATES[year.month - 1, (year.day_of_week >= 5) * 1, year.hour].mean()
    assert json.loads(pvbess("inspect", path, "--json").out)["mean_price"] == pytest.approx(mean)


def test_fixed_charges_tiers_and_seasons_follow_the_billing_day(folder, idle_bill):
    load = pd.Series(1.0, pd.date_range("2024-01-20", "2024-03-19 23:00", freq="h"), name="kWh")
    tariff = """buy = 0.1
        billing_day = 20
        fixed_per_month = 10
        tiers = [{ above_kwh = 20, per = "day", add = 0.05 }]
        demand = [{ price_per_kw = 7, months = [2] }]"""
    bill = idle_bill(folder.site(load.to_csv(), tariff=tariff))
    # The bills have 31 and 29 days, and the first lies mostly in February.
    assert (bill.fixed, bill.demand) == pytest.approx((20, 7))
    assert bill.energy == pytest.approx(60 * (24 * 0.1 + 4 * 0.05))


def test_splits_and_episodes_follow_the_billing_day(folder):
    import gymnasium as gym

    load = pd.Series(1.0 + np.arange(8760) % 5, pd.date_range("2023-01-12", periods=8760, freq="h"))
    tariff = "buy = 0.1\nbilling_day = 12\ndemand = [{ price_per_kw = 7 }]"
    site = folder.site(load.rename("kWh").to_csv(), tariff=tariff)
    opens = [str(site.clock[start]) for start, _ in load_task(site).sites[0].periods("test")]
    assert opens == [f"2023-{month:02}-12T00:00" for month in (3, 6, 9, 12)]
    env = gym.make("PVBESS/Site-v0", site=site)
    for seed in range(4):
        first, done = env.reset(seed=seed)[1]["step"], False
        while not done:
            *_, ended, cut, info = env.step(np.zeros(1, np.float32))
            done = ended or cut
        assert len(set(site.billing_month[first : info["step"] + 1])) == 1
        assert site.clock[first].item().day == 12


def test_a_peak_is_a_mean_over_its_window(folder, idle_bill):
    kw = pd.Series(RNG.uniform(0, 20, 576), pd.date_range("2024-01-01", periods=576, freq="5min"))
    load, tariff = kw.rename("kW").to_csv(), "buy = 0\ndemand = [{{ price_per_kw = 10{} }}]".format
    site = folder.site(load, tariff=tariff(", window_minutes = 15"))
    assert idle_bill(site).demand == pytest.approx(10 * kw.resample("15min").mean().max())
    with pytest.raises(InputError, match="Set step_minutes = 15"):
        folder.site(tariff=tariff(", window_minutes = 15"), step_minutes=5)
    folder.site(tariff=tariff(", window_minutes = 15"), step_minutes=60)
    assert "comes out too low" in folder.said
    assert idle_bill(folder.site(tariff=tariff(""))).demand == pytest.approx(10 * kw.max())
    assert "Set its window_minutes" in folder.said


def test_a_fee_is_added_to_a_record_and_to_what_net_metering_pays(folder):
    record = {"energyratestructure": [[{"rate": 0.2}]], "dgrules": "Net Metering"}
    folder.write("rate.json", json.dumps(record))
    tariff = site_with(
        folder, 'urdb = "rate.json"\nperiods = [{ add = 0.1, hours = "17-21" }]'
    ).tariff
    assert tariff.buy_per_kwh == pytest.approx(0.2 + 0.1 * EVENING)
    assert tariff.sell_per_kwh == pytest.approx(tariff.buy_per_kwh)


def test_a_period_outside_the_sites_dates_is_no_fault(folder):
    tariff = "periods = [{ buy = 0.3, start = 2024-02-01 }, { buy = 0.2 }]"
    assert set(site_with(folder, tariff, end=date(2024, 2, 21)).tariff.buy_per_kwh) == {0.3}


SLIPS = {
    "buy = 0.2\nperiods = [{ buy = 0.7, dates = [2023-03-05] }]": "dates of tariff.periods[1]",
    "buy = 0.2\nperiods = [{ buy = 0.7, start = 2025-01-01 }]": "2024-02-20 to 2024-04-17",
    "buy = 0.2\ndemand = [{ price_per_kw = 9, end = 2023-12-31 }]": "dates of tariff.demand[1]",
    "buy = 0.2\nperiods = [{ buy = 0.5, hours = '4-9' }]": "read as '04:00-09:00'",
    "buy = 0.2\ndemand = [{ price_per_kw = 9, hours = '9:00 to 5:00' }]": "as '09:00-05:00'",
    "buy = 0.2\nperiods = [{ buy = 0.5, hours = '16:00-20:59' }]": "their last minute",
    "buy = 0.2\nperiods = [{ buy = 50, hours = '16-21' }]": "periods[1].buy is 50, but tariff.buy",
    "buy = 25\nperiods = [{ buy = 0.5, hours = '16-21' }]": "tariff.buy is 25, but tariff.periods",
    f"buy = {[0.2] * 23 + [20]}": "tariff.buy[24] is 20",
    "buy = { file = 'spot.csv', add = 12 }": "tariff.buy.add is 12, but the mean of",
    "buy = { file = 'spot.csv' }\nperiods = [{ add = 9 }]": "tariff.periods[1].add is 9",
    "buy = 0.25\nsell = 5": "tariff.sell is 5, but the mean buy price 0.25",
    f"buy = 0.25\nsell = {[5] * 24}": "but the mean buy price 0.25",
    "buy = 25\nsell = 0.05": "tariff.sell is 0.05, but the mean buy price 25",
}


@pytest.mark.parametrize("tariff", SLIPS)
def test_a_likely_slip_is_reported(folder, tariff):
    site_with(folder, tariff)
    assert folder.said.count(SLIPS[tariff]) == 1


@pytest.mark.parametrize(
    "tariff",
    [
        "buy = 25\nsell = 5\nperiods = [{ buy = 50, hours = '4-9 pm' }]",
        "buy = 0.1\nperiods = [{ buy = 1.5, hours = '04:00-09:00' }, { buy = 0, hours = '0-3' }]",
        "buy = 0.22\nsell = 0.6\nperiods = [{ add = 0.001, hours = ['10-12', '22-6'] }]",
        "buy = { file = 'spot.csv', add = 0.2 }\nsell = 0.01",
    ],
)
def test_an_unusual_but_real_tariff_is_not_doubted(folder, tariff):
    site_with(folder, tariff)
    assert "tariff." not in folder.said


@pytest.mark.parametrize(
    ("tariff", "advice"),
    [
        ("[tariff.periods]\nbuy = 0.2", r"head each with \[\[tariff.periods]]"),
        ("periods = [{ buy = 0.2, months = ['Jan'] }]", "a number from 1 to 12"),
    ],
)
def test_a_slip_of_syntax_gets_the_right_spelling(folder, tariff, advice):
    with pytest.raises(InputError, match=advice):
        site_with(folder, tariff)


@pytest.mark.parametrize(
    ("like", "count", "advice"),
    [
        ("sydney", 1, "like = 'sydney-demand' with the demand charge 'evening', or leave"),
        ("sydney-demand", 1, "Name them so, or leave"),
        ("sydney-demand", 0, "Use like = .*'sydney'"),
        ("sydney", 2, "No built-in task has that many, so leave"),
    ],
)
def test_a_like_that_does_not_fit_gets_advice_that_can_be_followed(folder, like, count, advice):
    tariff = f"buy = 0.2\ndemand = [{'{ price_per_kw = 9 },' * count}]"
    with pytest.raises(InputError, match=advice):
        load_task(site_with(folder, tariff, like=like))


@pytest.mark.parametrize("as_lines", [False, True])
def test_a_record_of_the_whole_download_is_found_by_id_or_name(folder, as_lines):
    records = [
        {
            "_id": {"$oid": f"5a{n}"},
            "rateName": name,
            "utilityName": f"Utility {n}",
            "effectiveDate": {"$date": 1700000000000},
            "energyRateStrux": [{"energyRateTiers": [{"rate": n / 10}]}],
        }
        for n, name in enumerate(["Home", "Home", "Shop"], start=1)
    ]
    text = "\n".join(map(json.dumps, records)) if as_lines else json.dumps(records, indent=1)
    folder.write("all.json.gz", gzip.compress(text.encode()))
    tariff = 'urdb = "all.json.gz"\nurdb_label = "{}"'.format
    for label, rate in (("5a2", 0.2), ("Shop", 0.3)):
        assert (site_with(folder, tariff(label)).tariff.buy_per_kwh[0], folder.said) == (rate, "")
    with pytest.raises(InputError, match=r"2 records called 'Home'.*'5a2' \('Home, Utility 2'\)\."):
        site_with(folder, tariff("Home"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("demand = [{ price_per_kw = 1, ratchet = 0.8 }]", "ratchets and means of several peaks"),
        ("demand = [{ price_per_kw = 1, peaks = 3 }]", "ratchets and means of several peaks"),
        ("ratchet_months = 11", "ratchets and means of several peaks"),
        ("demand = [{ price_per_kw = 1, window_minutes = 45 }]", "it must be one of 1, 2"),
        ('periods = [{ buy = 2, start = "16:00" }]', 'write hours = "16:00-21:00"'),
        ("periods = [{ buy = 2, start = 2024-03-01, end = 2024-02-01 }]", "is before start"),
        (
            "periods = [{ buy = 2, start = 2024-01-01 }, { buy = 3, start = 2024-03-01 }]",
            r"periods\[2\] never applies",
        ),
        ("billing_day = 31", "billing_day: not every month has a day 31"),
        ('periods = [{ add = 1 }, { add = 2, hours = "7-9" }]', "Fees don't stack"),
        ('sell = { file = "rates.csv", timezone = "UTC" }', "is on the site's clock"),
        ('holidays = "Sun"', "no holidays are known for 'Sun'"),
    ],
)
def test_what_cannot_be_stated_is_refused_with_its_cause(folder, keys, cause):
    with pytest.raises(InputError, match=cause):
        site_with(folder, f"buy = 1\n{keys}")
