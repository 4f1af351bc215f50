from itertools import product
from statistics import fmean

import numpy as np
import pytest
from scipy import stats

from factories import make_site
from pvbess_bench import Result, compare, evaluate
from pvbess_bench.harness import scoring
from pvbess_bench.leaderboard.competitor import Competitor
from pvbess_bench.leaderboard.ranking import rank
from pvbess_bench.statistics import bootstrap
from pvbess_bench.statistics.panel import Panel
from pvbess_gym import InputError, load_task


def _costs(seeds, sites, months):
    """Idle, oracle and agent, in which seeds, sites and months each move the score."""
    rng = np.random.default_rng(0)
    idle, possible = rng.uniform(50, 90, (sites, months)), rng.uniform(5, 30, (sites, months))
    share = 0.5 + sum(rng.normal(0, 0.1, s) for s in ((seeds, 1, 1), (sites, 1), (months,)))
    return idle, idle - possible, idle - share * possible


def _draws(idle, oracle, costs, stream):
    sites, months = idle.shape
    names, present = tuple(map(str, range(sites))), np.ones(idle.shape, bool)
    panel = Panel(names, np.arange(months), present, idle, oracle, costs)
    return bootstrap.resampled_scores(panel, stream)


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
    drawn = _draws(idle, oracle, costs, "agent").round(9)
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
    ours = bootstrap.interval(_draws(idle, oracle, costs, "agent"))
    assert ours == pytest.approx(theirs, abs=0.04 * (theirs.high - theirs.low))


@pytest.mark.parametrize("shape", [(2, 1, 1), (1, 2, 1), (1, 1, 2)])
def test_seeds_sites_and_months_each_widen_the_interval(shape):
    idle, costs = np.ones(shape[1:]), np.reshape([0.8, 0.4], shape)
    draws = _draws(idle, 0 * idle, costs, "agent")
    assert bootstrap.interval(draws) == pytest.approx((0.2, 0.6))


def test_a_site_with_nothing_to_save_doesnt_count():
    idle, oracle = np.ones((2, 2)), np.array([[0.0, 0.0], [1.0, 1.0]])
    draws = _draws(idle, oracle, np.full((1, 2, 2), 0.75), "agent")
    assert bootstrap.interval(draws) == pytest.approx((0.25, 0.25))
    assert bootstrap.interval(_draws(idle, idle, idle[None], "a")) is None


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
    assert row.chances["periodic-mdp"] == (ours < rival).mean()


def test_tasks_on_the_same_months_dont_narrow_the_overall_interval():
    """Two copies of one task hold no more evidence than one."""
    result, other = (evaluate("self-consumption", task) for task in ("hotel", "hotel-demand"))
    overall, *tasks = rank([Competitor("self-consumption", (result, other))])
    assert overall.rows[0].score == pytest.approx((result.score + other.score) / 2)
    idle, oracle, costs = _costs(1, 5, 4)
    first, second = (_draws(idle, oracle, costs, name) for name in "ab")
    np.testing.assert_array_equal(first, second)
    mean = (tasks[0].rows[0].draws + tasks[1].rows[0].draws) / 2
    assert overall.rows[0].interval == pytest.approx(np.percentile(mean, [2.5, 97.5]))


def test_sites_with_months_of_their_own_are_drawn_apart():
    """Each site keeps two months in each draw, so its score is that of 2 draws from 2."""
    cells = np.array([0, 0, 1, 1]), np.array([0, 1, 50, 51])
    costs = np.array([[1.0, 0.0, 1.0, 0.0]])
    draws = bootstrap.resampled_scores(
        Panel.of_cells("ab", *cells, np.ones(4), np.zeros(4), costs), "a"
    )
    one_site = [0, 0.5, 0.5, 1]
    twice_the_same = np.repeat(one_site, 4)
    both = [(a + b) / 2 for a, b in product(one_site, repeat=2)]
    exact = np.concatenate([twice_the_same, both])
    for value in (0, 0.25, 0.5, 0.75, 1):
        assert (draws == value).mean() == pytest.approx((exact == value).mean(), abs=0.015)


@pytest.fixture(scope="module")
def scoring_as():
    """A result on `homes` that saves these shares of what the oracle saves."""
    task = load_task("homes")
    yardsticks = scoring.reference(task, "test").yardsticks
    idle, oracle = np.array([(each.idle, each.oracle) for each in yardsticks]).T

    def result(name, shares):
        costs = np.atleast_2d(idle - shares * (idle - oracle))
        return Result.from_costs(name, task, "test", yardsticks, costs)

    return result


_SHARES = np.random.default_rng(0).uniform(0.2, 0.9, 20)


def test_a_steady_lead_is_clear_though_the_intervals_overlap(scoring_as):
    a, b = scoring_as("a", _SHARES + 0.01), scoring_as("b", _SHARES)
    assert b.interval[0] < a.score < b.interval[1]
    lead = compare(a, b)
    assert (lead.difference, *lead.interval) == pytest.approx([0.01] * 3)
    assert compare([b, a], [a, a]).interval == pytest.approx([-0.005] * 2)


def test_the_paired_interval_agrees_with_scipy(scoring_as):
    rng = np.random.default_rng(1)
    a, b = (scoring_as("model", _SHARES + rng.normal(0, 0.1, (n, 20))) for n in (3, 3))
    idle, oracle = np.array([(each.idle, each.oracle) for each in a.yardsticks]).T.reshape(2, 5, 4)
    ours, rival = (result.costs.reshape(3, 5, 4) for result in (a, b))

    def lead(first, second, sites, months):
        return _plain_score(idle, oracle, ours, first, sites, months) - _plain_score(
            idle, oracle, rival, second, sites, months
        )

    theirs = stats.bootstrap(
        [np.arange(n) for n in (3, 3, 5, 4)],
        lead,
        n_resamples=3000,
        method="percentile",
        random_state=np.random.default_rng(1),
    ).confidence_interval
    assert compare(a, b).interval == pytest.approx(theirs, abs=0.05 * (theirs.high - theirs.low))
    assert compare(a, a).interval == (0, 0)


def test_only_results_of_the_same_episodes_are_compared():
    rule = evaluate("self-consumption", "hotel")
    with pytest.raises(InputError, match=r"hotel-v0 \(test\), but idle on hotel-v0 \(validation"):
        compare(rule, evaluate("idle", "hotel", "validation"))
    with pytest.raises(InputError, match="not 2 and 1"):
        compare([rule, rule], [rule])
    small, large = (make_site(np.tile([0.0, kwh], 48), np.tile([2.0, 0], 48)) for kwh in (1, 2))
    with pytest.raises(InputError, match="different episodes or data"):
        compare(evaluate("idle", small, "all"), evaluate("idle", large, "all"))


def test_a_long_episode_is_cut_into_months_for_its_interval():
    rng = np.random.default_rng(0)
    task = load_task(make_site(rng.uniform(0, 2, 91 * 24), rng.uniform(0, 2, 91 * 24)))
    results = [evaluate(name, task, "all") for name in ("idle", "oracle", "peak-shaving")]
    idle, oracle, ours = (
        result.trace.groupby(result.trace["time"].dt.month)["cost"].sum().to_numpy()
        for result in results
    )
    exact = [
        _plain_score(idle[None], oracle[None], ours[None, None], [0], [0], months)
        for months in product(range(3), repeat=3)
    ]
    assert results[2].interval == pytest.approx((min(exact), max(exact)))


def test_ranks_that_a_paired_interval_cannot_separate_are_tied(scoring_as):
    noise = np.tile([0.05, -0.05, -0.05, 0.05], 5)
    shares = {"best": 0.08, "second": 0.001, "third": noise - 0.001, "last": -0.15}
    competitors = [Competitor(name, (scoring_as(name, _SHARES + s),)) for name, s in shares.items()]
    (ranking,) = rank(competitors)
    rows = {row.competitor.name: row for row in ranking.rows}
    assert [row.rank for row in ranking.rows] == [1, 2, 3, 4]
    assert [rows[name].shared_rank for name in shares] == [None, 2, 2, None]
    assert [rows[name].tied_with for name in shares] == [(), ("third",), ("second",), ()]
