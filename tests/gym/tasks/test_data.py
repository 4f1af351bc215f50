import numpy as np
import pandas as pd
import pytest

from pvbess_bench.harness.scoring import bill_without_equipment
from pvbess_gym import InputError, load_task
from pvbess_gym.model.clock import weekday
from pvbess_gym.tasks.data import read_columns


def test_the_hotel_has_the_stated_totals_and_the_papers_bill_without_equipment():
    hotel = read_columns("hotel")
    assert hotel["load_kwh"].sum() / 2.434 == pytest.approx(1_808_339, abs=1)
    assert hotel["pv_dc_kwh_per_10kw"].sum() == pytest.approx(15_951, abs=1)
    assert bill_without_equipment(load_task("hotel"), "all").total == pytest.approx(471_160, 1e-3)


def test_the_hotel_equals_an_independent_build(shared):
    theirs = pd.read_csv(shared / "reference" / "sf_hotel.csv")
    for name, values in read_columns("hotel").items():
        np.testing.assert_allclose(values, theirs[name], atol=1e-3)


def test_the_homes_are_52_weeks_from_a_monday():
    sites = load_task("homes-dynamic").sites
    assert [(site.steps, weekday(site.clock)[0]) for site in sites] == [(8736, 0)] * 5
    assert sites[0].tariff.sell_per_kwh.mean() == pytest.approx(0.0759, abs=5e-5)


def test_tomorrows_prices_come_out_at_one_in_the_afternoon():
    known = load_task("homes-dynamic").sites[0].published_until
    assert known[[0, 12, 13, 23, 24, 36, 37]].tolist() == [24, 24, 48, 48, 48, 48, 72]


def test_a_bare_name_means_version_0_and_a_wrong_one_gets_a_suggestion():
    assert load_task("homes") is load_task("homes-v0")
    with pytest.raises(InputError, match="Did you mean 'homes'"):
        load_task("homes-v9")
