from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from factories import battery, make_site, random_site
from pvbess_agents import simulate
from pvbess_bench import evaluate
from pvbess_gym import InputError

ACTIONS = ("battery", "grid", "targets")
SEEDS = st.integers(0, 10_000)


class Wavy(torch.nn.Module):
    """A smooth policy that reads every observation, and uses the whole range of its actions."""

    def __init__(self, action, seed):
        super().__init__()
        draw = torch.Generator().manual_seed(seed)
        self.weights = torch.nn.Parameter(torch.randn(300, 2, generator=draw, dtype=torch.float64))
        self.width = 2 if action == "targets" else 1

    def forward(self, seen):
        weights = self.weights[:, : self.width]
        return 1.1 * torch.sin(0.15 * seen @ weights[: seen.shape[-1]] + 3 * weights[-1])


@st.composite
def cases(draw):
    """A site with any kind of bill, an action mode, and any kind of observation."""
    site = random_site(draw(SEEDS), days=2, step_minutes=draw(st.sampled_from([60, 60, 30])))
    kind = draw(st.sampled_from(["classic", "field", "raw"]))
    if kind == "field":
        names = ("evening",) if site.tariff.demand else ()
        demand = tuple(charge for charge in site.tariff.demand if charge.name in names)
        like = "sydney-demand" if demand else "sydney"
        site = replace(site, tariff=replace(site.tariff, demand=demand), like=like)
    options = {"observation": "raw"} if kind == "raw" else {}
    action = draw(st.sampled_from(ACTIONS))
    return site, {"action": action, "delay": draw(st.booleans()), **options}


@settings(max_examples=40)
@given(cases(), SEEDS)
def test_an_episode_costs_what_it_does_in_the_environment(case, seed):
    (site, options), cost, over = case, 0.0, False
    module = Wavy(options["action"], seed)
    env = gym.make("PVBESS/Site-v0", site=site, split="all", reward="cost", **options).unwrapped
    seen, _ = env.reset(seed=0)
    with torch.no_grad():
        while not over:
            action = module(torch.tensor(seen[None]).double())[0].numpy()
            seen, reward, *ends, _ = env.step(action)
            cost, over = cost - reward, any(ends)
        assert simulate(module, site, "all", **options).item() == pytest.approx(cost, abs=1e-9)


@settings(max_examples=120)
@given(cases(), SEEDS)
def test_the_gradient_is_that_of_finite_differences(case, seed):
    site, options = case
    module = Wavy(options["action"], seed)
    cost = simulate(module, site, "all", **options).sum()
    cost.backward()
    weights, direction = module.weights.detach().clone(), Wavy("grid", seed + 1).weights.detach()

    def slope(step):
        with torch.no_grad():
            module.weights.copy_(weights + step * direction)
            return (simulate(module, site, "all", **options).item() - cost.item()) / step

    # The cost has kinks, and observations are rounded. Some short step gets clear of both.
    exact = (module.weights.grad * direction).sum().item()
    steps = (1e-5, -1e-5, 1e-4, -1e-4, 1e-6, -1e-6)
    assert any(slope(step) == pytest.approx(exact, rel=5e-3, abs=2e-3) for step in steps)


def test_charging_for_a_dear_hour_has_the_gradient_of_the_price_gap():
    site = make_site([0.0, 4.0], buy=[0.1, 0.4], battery=battery(10, 5, 0.9))
    share = torch.tensor(0.2, dtype=torch.float64, requires_grad=True)
    plan = iter([share, torch.tensor(-1.0)])
    simulate(lambda _: next(plan).reshape(1), site, "all", action="battery").backward()
    assert share.grad.item() == pytest.approx(5 * (0.1 / 0.9 - 0.4 * 0.9))


def test_a_splits_episodes_of_unequal_length_add_up_to_its_score():
    module = Wavy("targets", 0)
    with torch.no_grad():
        costs = simulate(module, "hotel-demand", "validation")

    def policy(seen):
        return module(torch.tensor(seen).double()).detach().numpy()

    result = evaluate(policy, "hotel-demand", "validation", "targets")
    assert costs.shape == (2,)
    assert costs.sum().item() == pytest.approx(result.bill + result.wear, rel=1e-6)


def test_an_episodes_gradient_is_the_same_beside_a_longer_one():
    site, gradients = random_site(4, days=4), []
    late, early = {"start": 60, "stored_kwh": 2.0}, {"start": 5, "stored_kwh": 3.0}
    for episodes in ([late], [late, early]):
        module = Wavy("targets", 1)
        simulate(module, site, episodes, split="all")[0].backward()
        gradients.append(module.weights.grad)
    assert gradients[0].abs().sum() > 0
    torch.testing.assert_close(*gradients)


def test_a_seed_decides_the_drawn_episodes():
    module = Wavy("battery", 0)
    first, again, other = (simulate(module, "homes", 3, seed=s, episode_hours=6) for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert len(set(first.tolist())) == 3


def test_a_plain_torch_loop_learns_to_charge_at_night():
    hour = np.arange(42 * 24) % 24
    site = make_site(1.0 + (hour >= 17), buy=np.where(hour >= 17, 0.4, 0.1))
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.LazyLinear(2), torch.nn.Tanh())
    simulate(module, site, 1, episode_hours=1)
    optimizer = torch.optim.Adam(module.parameters(), 0.05)
    for update in range(25):
        optimizer.zero_grad()
        simulate(module, site, 16, seed=update, episode_hours=30).mean().backward()
        optimizer.step()
    assert evaluate(module, site, "validation", "targets").score > 0.7


@pytest.mark.parametrize(
    ("module", "episodes", "options", "cause"),
    [
        (lambda seen: seen[:, :3], 2, {}, r"shape of \(2, 3\), not \(2, 1\) or \(2, 2\)"),
        (lambda seen: seen[:, :2], 2, {"action": "grid"}, r"shape of \(2, 2\), not \(2, 1\)"),
        (lambda seen: seen.numpy(), 2, {}, "must give a tensor"),
        (lambda seen: seen[:, 0] * np.nan, 2, {}, "NaN"),
        (None, 0, {}, "episodes is 0"),
        (None, [], {}, "list of reset options"),
        (None, "valid", {}, "validation"),
        (None, [{"begin": 3}], {}, "reset option"),
        (None, 2, {"split": "valid"}, "validation"),
        (None, 2, {"action": "discrete"}, "differentiable action mode"),
        (None, 2, {"observation": "dict"}, "one tensor"),
        (None, 2, {"dealy": True}, "delay"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_the_cause(module, episodes, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(module, "hotel", episodes, **options)
