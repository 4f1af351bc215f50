from itertools import product
from statistics import fmean

import numpy as np
import pytest
from scipy import stats

from pvbess_bench import evaluate
from pvbess_bench.leaderboard.competitor import Competitor
from pvbess_bench.leaderboard.ranking import rank
from pvbess_bench.statistics import bootstrap


def _costs(seeds, sites, months):
    """Idle, oracle and agent, in which seeds, sites and months each move the score."""
    rng = np.random.default_rng(0)
    idle, possible = rng.uniform(50, 90, (sites, months)), rng.uniform(5, 30, (sites, months))
    share = 0.5 + sum(rng.normal(0, 0.1, s) for s in ((seeds, 1, 1), (sites, 1), (months,)))
    return idle, idle - possible, idle - share * possible


def _plain_score(idle, oracle, costs, seeds, sites, months):
    return fmean(
        sum(idle[s, m] - costs[k, s, m] for m in months)
        / sum(idle[s, m] - oracle[s, m] for m in months)
        for k in seeds
        for s in sites
    )


def test_the_draws_follow_the_exact_bootstrap_distribution():
    idle, oracle, costs = _costs(2, 3, 3)
    every_draw = product(*(product(range(n), repeat=n) for n in costs.shape))
    exact = np.round([_plain_score(idle, oracle, costs, *draw) for draw in every_draw], 9)
    drawn = bootstrap.resampled_scores(idle, oracle, costs, "agent").round(9)
    assert stats.ks_2samp(exact, drawn, method="asymp").statistic < 0.02


def test_the_interval_agrees_with_scipy():
    idle, oracle, costs = _costs(5, 5, 4)
    theirs = stats.bootstrap(
        [np.arange(n) for n in costs.shape],
        lambda *picks: _plain_score(idle, oracle, costs, *picks),
        n_resamples=3000,
        method="percentile",
        random_state=np.random.default_rng(1),
    ).confidence_interval
    ours = bootstrap.interval(bootstrap.resampled_scores(idle, oracle, costs, "agent"))
    assert ours == pytest.approx(theirs, abs=0.04 * (theirs.high - theirs.low))


@pytest.mark.parametrize("shape", [(2, 1, 1), (1, 2, 1), (1, 1, 2)])
def test_seeds_sites_and_months_each_widen_the_interval(shape):
    idle, costs = np.ones(shape[1:]), np.reshape([0.8, 0.4], shape)
    draws = bootstrap.resampled_scores(idle, 0 * idle, costs, "agent")
    assert bootstrap.interval(draws) == pytest.approx((0.2, 0.6))


def test_a_site_with_nothing_to_save_doesnt_count():
    idle, oracle = np.ones((2, 2)), np.array([[0.0, 0.0], [1.0, 1.0]])
    draws = bootstrap.resampled_scores(idle, oracle, np.full((1, 2, 2), 0.75), "agent")
    assert bootstrap.interval(draws) == pytest.approx((0.25, 0.25))
    assert bootstrap.interval(bootstrap.resampled_scores(idle, idle, idle[None], "a")) is None


def test_the_chance_of_beating_is_the_mann_whitney_statistic_within_each_episode():
    rng = np.random.default_rng(0)
    ours, rival = (rng.integers(1, 5, (seeds, 3, 4)).astype(float) for seeds in (5, 2))
    wins = stats.mannwhitneyu(rival, ours, method="asymptotic").statistic
    assert bootstrap.chance_of_beating(ours, rival) == pytest.approx(wins.mean() / 10)


def test_a_rows_figures_follow_from_the_traces():
    names = "oracle", "self-consumption", "periodic-mdp", "idle"
    results = [evaluate(name, "hotel-demand") for name in names]
    oracle, ours, rival, idle = (
        result.trace.groupby(result.trace["time"].dt.month)["cost"].sum().to_numpy()
        for result in results
    )
    (ranking,) = rank([Competitor(result.agent, (result,)) for result in results])
    row = next(row for row in ranking.rows if row.competitor.name == "self-consumption")
    exact = [
        _plain_score(idle[None], oracle[None], ours[None, None], [0], [0], months)
        for months in product(range(4), repeat=4)
    ]
    assert row.interval == pytest.approx(np.percentile(exact, [2.5, 97.5]), abs=0.015)
    assert row.bill == pytest.approx(ours.sum())
    assert row.gap == pytest.approx(ours.sum() / oracle.sum() - 1)
    assert row.chance == (ours < rival).mean()


def test_tasks_on_the_same_months_dont_narrow_the_overall_interval():
    """Two copies of one task hold no more evidence than one."""
    result, other = (evaluate("self-consumption", task) for task in ("hotel", "hotel-demand"))
    overall, *tasks = rank([Competitor("self-consumption", (result, other))])
    assert overall.rows[0].score == pytest.approx((result.score + other.score) / 2)
    idle, oracle, costs = _costs(1, 5, 4)
    first, second = (bootstrap.resampled_scores(idle, oracle, costs, name) for name in "ab")
    np.testing.assert_array_equal(first, second)
    mean = (tasks[0].rows[0].draws + tasks[1].rows[0].draws) / 2
    assert overall.rows[0].interval == pytest.approx(np.percentile(mean, [2.5, 97.5]))
