import gymnasium as gym
import numpy as np
import pytest

from factories import battery, make_site
from pvbess_baselines import regret, solve
from pvbess_gym import InputError

SHAPE, ACTIONS = (24, 30), 9


@pytest.fixture(scope="module")
def env():
    return gym.make("PVBESS/Markov-v0", levels=(5, 3, 2), reward="cost")


def discounted_costs(env, choose, discount, steps, starts):
    """From each of `starts` resets, the discounted cost and the state that it began in."""
    env, weights = env.unwrapped, discount ** np.arange(steps)
    env.reset(seed=0)
    totals = []
    for _ in range(starts):
        info, costs = env.reset()[1], []
        for _ in range(steps):
            info = env.step(choose(info["hour"], info["state"]))[4]
            costs.append(info["cost"])
        totals.append(weights @ costs)
    return np.array(totals)


def test_long_rollouts_of_the_optimal_policy_agree_with_its_exact_value():
    env = gym.make("PVBESS/Markov-v0")
    policy = solve(env.unwrapped.mdp).policy
    exact = regret(env, policy)
    totals = discounted_costs(env, lambda *at: policy[at], 0.999, steps=8000, starts=10)
    error = totals.std(ddof=1) / len(totals) ** 0.5
    assert error < 0.005 * exact.value
    assert totals.mean() == pytest.approx(exact.value, abs=3 * error)
    assert exact.regret < 1e-8
    assert exact.score == pytest.approx(1)


def test_rollouts_of_a_random_policy_with_masked_out_actions_agree_with_its_exact_value(env):
    rng = np.random.default_rng(0)
    exact = regret(env, np.full((*SHAPE, ACTIONS), 1 / ACTIONS, dtype=np.float32), 0.9)
    totals = discounted_costs(env, lambda *_: rng.integers(ACTIONS), 0.9, steps=80, starts=400)
    error = totals.std(ddof=1) / len(totals) ** 0.5
    assert totals.mean() == pytest.approx(exact.value, abs=3 * error)
    assert exact.regret > 10 * error


def test_idling_has_its_closed_form_and_scores_zero():
    buy = np.repeat([0.1, 0.3], 12)
    env = gym.make("PVBESS/Markov-v0", task=make_site(np.full(24, 2.0), buy=buy), month=1)
    idle = regret(env, np.full((24, 360), 9), 0.99)
    assert idle.value == pytest.approx(2 * buy @ 0.99 ** np.arange(24) / (1 - 0.99**24))
    assert idle.regret == pytest.approx(idle.value - idle.optimal_value)
    assert idle.score == 0


def test_there_is_no_score_where_the_battery_can_save_nothing():
    site = make_site(np.ones(24), battery=battery(0, 0))
    env = gym.make("PVBESS/Markov-v0", task=site, month=1, levels=(2, 1, 1))
    assert regret(env, np.zeros((24, 2))).score is None


@pytest.mark.parametrize("seed", range(4))
def test_no_policy_beats_the_optimum_in_any_state(env, seed):
    found = regret(env, np.random.default_rng(seed).integers(ACTIONS, size=SHAPE))
    assert (found.values > found.optimal_values).all()


def test_every_way_of_giving_a_policy_has_the_same_value(env):
    net = env.unwrapped.observation_names.index("net")

    def rule(seen):
        return np.where(seen[..., net] < 0, 8, 0)  # past the limits, so that they cut it

    def masked_rule(seen, mask):
        highest = ACTIONS - 1 - mask[..., ::-1].argmax(axis=-1)
        return np.where(seen[..., net] < 0, highest, mask.argmax(axis=-1))

    table = rule(env.unwrapped.observations)
    expected = regret(env, table).values
    for policy, options in [
        (table.tolist(), {}),
        (np.eye(ACTIONS)[table], {}),
        (rule, {}),
        (lambda seen: rule(seen)[:, None], {}),
        (lambda seen: np.eye(ACTIONS)[rule(seen)], {}),
        (lambda seen: int(rule(seen)), {"batched": False}),
        (masked_rule, {"masked": True}),
        (masked_rule, {"masked": True, "batched": False}),
    ]:
        assert regret(env, policy, **options).values == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (np.zeros((24, 31)), r"needs \(24, 30\)"),
        (np.full(SHAPE, 9), "hour 0, state 0.*from 0 to 8"),
        (np.full(SHAPE, np.nan), "from 0 to 8"),
        (np.ones((*SHAPE, ACTIONS)), "add up to 1"),
        (lambda seen: 4, "batched=False"),
        (lambda seen: (np.zeros(len(seen)), None), "model.predict"),
        (object(), "model.predict"),
    ],
)
def test_a_bad_policy_is_refused_with_the_cause(env, policy, message):
    with pytest.raises(InputError, match=message):
        regret(env, policy)


def test_other_environments_are_refused():
    hotel = gym.make("PVBESS/Hotel-v0")
    with pytest.raises(InputError, match="Markov-v0"):
        regret(hotel, lambda seen: 0)
    with pytest.raises(InputError, match=r"env\.unwrapped\.mdp"):
        solve(hotel)
