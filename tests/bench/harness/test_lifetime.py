from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from factories import battery, make_site
from pvbess_bench import evaluate
from pvbess_bench.harness.lifetime import Year, appraise, evaluate_lifetime
from pvbess_gym import InputError, InputWarning, load_task

DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def shop(**more):
    """Each day has 20 kWh of PV at noon, when 2 kWh are used, and 30 kWh of load at 19:00."""
    hour = np.arange(8760) % 24
    load, pv = 2.0 * (hour == 12) + 30.0 * (hour == 19), 20.0 * (hour == 12)
    more = {"battery": battery(10, 50), "battery_price": 3000.0, "pv_price": 500.0, **more}
    return make_site(load, pv, buy=0.25, sell=0.05, start="2023-01-01", **more)


def annuity(rate, years):
    return (1 - (1 + rate) ** -years) / rate


def test_steady_savings_are_an_annuity_and_the_batterys_stand_apart_from_the_pvs():
    life = evaluate_lifetime("self-consumption", shop(), years=25, discount_rate=0.06)
    by_battery, by_pv = 365 * 10 * (0.25 - 0.05), 365 * (2 * 0.25 + 18 * 0.05)
    assert life.battery.savings == pytest.approx([by_battery] * 25)
    assert life.battery.npv == pytest.approx(by_battery * annuity(0.06, 25) - 3000)
    assert life.battery.payback_years == pytest.approx(3000 / by_battery)
    assert life.pv.npv == pytest.approx(by_pv * annuity(0.06, 25) - 500)
    assert life.total.npv == pytest.approx(life.battery.npv + life.pv.npv)
    assert life.total.payback_years == pytest.approx(3500 / (by_battery + by_pv))
    assert life.capacity_left == 1


def test_growing_prices_make_a_growing_annuity():
    life = evaluate_lifetime("oracle", shop(), years=10, discount_rate=0.06, price_growth=0.02)
    worth = 730 * (1 - (1.02 / 1.06) ** 10) / (0.06 - 0.02)
    assert life.battery.npv == pytest.approx(worth - 3000)


def test_aging_follows_equations_3_and_6_across_the_years():
    aging = battery(10, 50, calendar_aging=0.0036, cycle_aging=0.0155)
    site = shop(battery=aging, pv_monthly_retention=0.999, months_in_service=6)
    life = evaluate_lifetime("self-consumption", site, years=3, discount_rate=0.0)
    past = 6 + np.arange(36).reshape(3, 12)
    capacity_kwh, pv_kwh = 10 * (1 - 0.0036 * past**0.75 - 0.0155 * past**0.5), 20 * 0.999**past
    assert life.battery.savings == pytest.approx(0.2 * capacity_kwh @ DAYS_IN_MONTH)
    assert life.pv.savings == pytest.approx((0.5 + 0.05 * (pv_kwh - 2)) @ DAYS_IN_MONTH)
    assert life.table["capacity_kwh"].tolist() == pytest.approx(capacity_kwh[:, -1])
    assert life.capacity_left == pytest.approx(capacity_kwh[-1, -1] / 10)
    assert life.battery.payback_years is None


def test_a_full_battery_at_the_start_is_a_gift_only_once():
    site = replace(shop(battery=battery(10, 50, initial_kwh=10)), unaged_pv_kwh=0.0)
    life = evaluate_lifetime("self-consumption", site, years=3, discount_rate=0.0)
    assert life.battery.savings == pytest.approx([2.5, 0, 0])


def test_wear_is_reported_but_not_paid_on_top_of_the_purchase():
    site = shop(battery=battery(10, 50, wear_per_kwh=0.03))
    life = evaluate_lifetime("self-consumption", site, years=1, discount_rate=0.0)
    assert life.battery.savings == pytest.approx([730])
    assert life.table["wear"].item() == pytest.approx(3650 * 0.03)


def test_no_battery_saves_nothing_and_has_no_payback():
    site = shop(battery=battery(0, 0), battery_price=0.0)
    life = evaluate_lifetime("sdp", site, years=2, discount_rate=0.05)
    assert (life.battery.npv, life.battery.payback_years, life.capacity_left) == (0, None, None)


def test_the_first_year_is_the_harnesss_span_all_summed_over_sites():
    with pytest.warns(InputWarning, match=r"no (battery|pv)\.price"):
        life = evaluate_lifetime("self-consumption", "homes", years=1, discount_rate=0.0)
    bill = evaluate("self-consumption", "homes", span="all").bill
    assert life.table["bill"].item() == pytest.approx(bill)


def valued(savings, discount_rate=0.0):
    years = [Year(0.0, saving, 0.0, 0.0, 10.0) for saving in savings]
    return appraise(load_task(shop()), "any", years, discount_rate, 0.0).battery


@pytest.mark.parametrize(
    ("savings", "payback"),
    [([1000, 2000], 2.0), ([1000, 1999], None), ([4000, -2000, 4000], 2.25), ([4000, -2000], None)],
)
def test_payback_is_when_the_price_is_recovered_for_good(savings, payback):
    assert valued(savings).payback_years == payback


def test_the_value_is_zero_at_the_internal_rate_of_return():
    # 3000 (1 + r)² = 1650 (1 + r) + 1815 has the root r = 0.1.
    assert brentq(lambda rate: valued([1650, 1815], rate).npv, 0, 0.5) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"years": 26}, "from 1 to 25"),
        ({"years": 2.5}, "whole number"),
        ({"discount_rate": 5}, "write 5% as 0.05"),
        ({"price_growth": float("nan")}, "price_growth"),
    ],
)
def test_impossible_terms_are_refused(terms, cause):
    with pytest.raises(InputError, match=cause):
        evaluate_lifetime("idle", "hotel", **{"years": 5, "discount_rate": 0.05, **terms})


@pytest.mark.parametrize("days", [30, 730])
def test_data_that_is_not_one_year_never_passes_for_one(days):
    with pytest.raises(InputError, match=f"has {days} days"):
        evaluate_lifetime("idle", make_site(np.ones(24 * days)), years=5, discount_rate=0.05)
