"""The forecast that the planners share, on series whose law is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from factories import battery, make_site
from pvbess_baselines.mpc.scenarios import cautious, mean_path, strata
from pvbess_baselines.planning.forecast.net_load import ForecastSettings
from pvbess_baselines.planning.forecast.profiles import MEMORIES_DAYS, averages
from pvbess_baselines.planning.forecast.series import SeriesModel
from pvbess_baselines.planning.history import History
from pvbess_baselines.planning.outlook import Blocks, Outlook
from pvbess_baselines.planning.peaks.balance import cheapest_caps
from pvbess_baselines.planning.peaks.ladders import under_other_skies
from pvbess_baselines.planning.peaks.needs import daily_needs
from pvbess_gym import load_task
from pvbess_gym.agent import brief
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.kernels.world import plant_record
from pvbess_gym.model.splits import Period


def forecast_at(site, step, hours=24):
    seen = []

    class Watcher:
        def reset(self, briefing):
            self.outlook = Outlook(briefing, ForecastSettings())

        def act(self, now):
            self.outlook.record(now)
            if now.step == step:
                seen.append(self.outlook.blocks(now, self.outlook.edges(step, hours)))
            return 0.0

    run_episode(load_task(site), "all", 0, Period(step, site.steps), Watcher())
    return seen[0]


@pytest.mark.parametrize("day", [56, 60, 61, 62])
def test_weekends_are_forecast_apart_from_working_days(day):
    hour = np.arange(65 * 24)
    load = 1.0 + 4 * (hour // 24 % 7 < 5) * (abs(hour % 24 - 12) < 5)
    step = day * 24 + 20
    blocks = forecast_at(make_site(load), step)
    assert blocks.weights @ blocks.net_kw == pytest.approx(load[step : step + 24], abs=0.1)


def test_a_dark_morning_foretells_a_dark_afternoon():
    sun = np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0)
    sky = np.random.default_rng(0).choice([0.2, 1.0], 60)
    for today in (0.2, 1.0):
        pv = np.outer([*sky, today], sun).ravel()
        blocks = forecast_at(make_site(np.zeros(len(pv)), pv), 60 * 24 + 10, hours=6)
        assert -blocks.weights @ blocks.net_kw == pytest.approx(today * sun[10:16], abs=0.15)


def test_an_autoregressive_series_gives_back_its_decay_and_its_spread():
    days, decay = 400, 0.8
    table = lfilter([1], [1, -decay], np.random.default_rng(1).normal(size=days * 24))
    usual = np.zeros((days + 4, 24))
    model = SeriesModel(table.reshape(days, 24), usual, usual + 1, pooled_hours=9, ridge=0.0)
    model.observe(days * 24, np.array([5.0]))
    paths = model.paths(days * 24, days)
    leads = np.arange(1, 7)
    assert paths.mean(axis=0)[:6] == pytest.approx(5 * decay**leads, abs=0.3)
    spread = np.sqrt((1 - decay ** (2 * leads)) / (1 - decay**2))
    assert paths.std(axis=0)[:6] == pytest.approx(spread, rel=0.1)


def test_unpublished_prices_are_those_of_recent_days():
    usual = np.tile(np.linspace(0.1, 0.3, 24), 10)
    buy = np.where(np.arange(240) < 8 * 24, usual, 9.0)
    site = make_site(np.ones(240), buy=buy, tariff={"published_at_minute": 780})
    assert forecast_at(site, 7 * 24 + 12).buy_per_kwh == pytest.approx(usual[12:36])
    assert forecast_at(site, 7 * 24 + 13).buy_per_kwh == pytest.approx(buy[181:205])


def test_blocks_end_where_the_price_changes_within_an_hour():
    buy = np.where(np.arange(6 * 96) % 96 < 10, 0.1, 0.3)  # until half past two
    blocks = forecast_at(make_site(np.ones(len(buy)), buy=buy, step_minutes=15), 5 * 96, hours=4)
    assert blocks.hours.tolist() == [1, 1, 0.5, 0.5, 1]
    assert blocks.buy_per_kwh == pytest.approx([0.1, 0.1, 0.1, 0.3, 0.3])


def test_scenarios_keep_the_mean_and_put_the_worst_first():
    net_kw = np.outer([1.0, 4.0, 2.0, 3.0], np.ones(3))
    blocks = Blocks(np.ones(3), np.ones(3), np.zeros(3), net_kw, np.full(4, 0.25))
    few = strata(blocks, np.array([0.25, 0.75]), focus_hours=12)
    assert few.net_kw[:, 0] == pytest.approx([4, 2])
    high = cautious(mean_path(blocks), blocks, 2.0)
    assert high.net_kw[0] == pytest.approx(2.5 + 2 * np.std([1, 2, 3, 4]))


@pytest.mark.parametrize(
    ("cell", "limit_kw"),
    [
        (battery(6, 5), 4 - 6 / 3),
        (battery(6, 5, 0.9), 4 - 6 * 0.9 / 3),
        (battery(6, 0.5), 4 - 0.5),
        (battery(0, 0), 4),
    ],
)
def test_the_lowest_limit_is_set_by_energy_or_by_power(cell, limit_kw):
    net_kw = np.tile(1.0 + 3 * (abs(np.arange(24) - 19) <= 1), 3)
    needs = daily_needs(plant_record(cell, 1.0), cell.capacity_kwh, net_kw, np.zeros(72), 24)
    assert needs == pytest.approx(limit_kw, abs=1e-3)


def test_an_average_is_the_fading_mean_of_the_days_before():
    table = np.random.default_rng(0).random((20, 24))
    found = averages(table, range(12, 13), None)
    for memory, average in zip(MEMORIES_DAYS, found, strict=False):
        weights = np.exp(np.arange(12) / memory)
        assert average == pytest.approx(np.average(table[:12], axis=0, weights=weights))


def test_other_skies_leave_out_another_array_and_what_the_history_lacks():
    noon_kw = np.repeat([0.0, 3.0, 4.0, 4.0], 2)  # the array was built on the third day
    pv = np.outer(noon_kw, np.arange(24) == 12).ravel()
    history = History(brief(make_site(np.full(len(pv), 5.0), pv), Period(6 * 24, 8 * 24), False))
    spans_kw = under_other_skies(history, slice(4 * 24, 6 * 24), ago_days=(4, 6, 8))
    assert spans_kw[:, 12::24].tolist() == [[5 - 4, 5 - 4], [5 - 3, 5 - 3]]


@pytest.mark.parametrize(("prices", "caps_kw"), [([3.0, 1.0], [1, 4]), ([1.0, 3.0], [4, 1])])
def test_the_battery_goes_to_the_dearer_of_two_charges(prices, caps_kw):
    """Four hours at 4 kW, two under each charge, and 6 kWh to share between them."""
    active = np.repeat(np.eye(2, dtype=bool), 2, axis=0)
    plant = plant_record(battery(6, 5), 1.0)
    found = cheapest_caps(plant, 6.0, np.full(4, 4.0), active, np.array(prices))
    assert found @ prices == pytest.approx(np.dot(caps_kw, prices), rel=0.01)
