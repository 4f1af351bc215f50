import json
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

from factories import make_site, random_site
from pvbess_agents import load_policy, simulate, train
from pvbess_agents.apg.network import Loss, Network, Unrolled
from pvbess_agents.apg.optimizer import Optimizer
from pvbess_agents.apg.products import add_product
from pvbess_agents.apg.tape import Tape
from pvbess_agents.training import run
from pvbess_agents.training.apg import APGLearner
from pvbess_agents.training.recipes import make_recipe
from pvbess_bench import evaluate
from pvbess_bench.harness.bench import default_agents
from pvbess_gym import AgentError, DemandCharge, load_task
from pvbess_gym.envs.engine import Engine

HOUR = np.arange(42 * 24) % 24
CHEAP_NIGHTS = make_site(1.0 + (HOUR >= 17), buy=np.where(HOUR >= 17, 0.4, 0.1))
TINY = {"steps": 12_000, "episodes": 2, "hidden": (8, 8), "validations": 3, "copies": 1, "draws": 2}


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr(run, "write_figure", lambda *_: None)


def field_site(days=9):
    site = random_site(4, days=days, step_minutes=60)
    evening = DemandCharge(name="evening", active=HOUR[: site.steps] >= 16, price_per_kw=2.0)
    return replace(site, tariff=replace(site.tariff, demand=(evening,)), like="sydney-demand")


def constants(layers):
    return [constant.tolist() for layer in layers for constant in layer.constants]


@pytest.mark.parametrize("shape", [(1, 1, 1), (8, 5, 2), (9, 33, 16), (3, 7, 37)])
def test_a_product_is_numpys_and_writes_nothing_beside_it(shape):
    (rows, depth, columns), rng = shape, np.random.default_rng(0)
    left, right = (rng.random(size, np.float32) for size in ((rows, depth), (depth, columns)))
    padded = np.ones((rows + 2, columns), np.float32)
    add_product(padded[1:-1], left, right)
    np.testing.assert_allclose(padded[1:-1], 1 + left @ right, rtol=1e-5)
    assert (padded[[0, -1]] == 1).all()


@pytest.mark.parametrize("like", [None, "sydney-demand"])
def test_the_compiled_networks_gradient_is_torchs(like):
    task = load_task(replace(field_site(), like=like))
    engine, rng = Engine(task, 1, "targets", "cost", "all"), np.random.default_rng(1)
    tape, sizes = Tape(engine, task.sites[0].steps), (len(engine.names), 20, 5, 2)
    shapes = [(inputs + 1, outputs) for inputs, outputs in pairwise(sizes)]
    layers = tuple(rng.normal(0, 0.2, shape).astype(np.float32) for shape in shapes)
    skip = np.eye(sizes[0], 2, -1, np.float32) / 2
    network = Network(layers, skip, np.array([[-0.6, 0], [0.6, 1]], np.float32))
    unrolled, steps = Unrolled(tape, sizes[1:-1]), len(tape.actions)
    tape.start(engine.reset([0]))
    unrolled.run(network, np.zeros(tape.actions.shape, np.float32))
    ours = unrolled.gradient(network, Loss(np.ones(1), 0.0, steps, np.array([[-np.inf, np.inf]])))

    weights = [torch.tensor(layer, requires_grad=True) for layer in layers]

    def module(seen):
        x = seen
        for depth, weight in enumerate(weights):
            x = (x.relu() if depth else x) @ weight[:-1] + weight[-1]
        return (x + seen @ torch.tensor(skip)).clamp(*torch.tensor(network.limits))

    simulate(module, task, "all").backward()
    for gradient, weight in zip(ours, weights, strict=True):
        size = np.abs(gradient).max()
        assert size > 0
        np.testing.assert_allclose(gradient, weight.grad, atol=1e-3 * size)


def test_the_optimizer_finds_the_bottom_of_a_narrow_slanted_valley():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    curvature, best = turn @ np.diag(np.logspace(-3, 0, 6)) @ turn.T, rng.normal(size=(6, 3))
    optimizer = Optimizer([np.zeros((6, 3), np.float32)], decay=0.0)
    for rate in np.linspace(0.1, 0, 600):
        optimizer.descend([(curvature @ (optimizer.weights[0] - best)).astype(np.float32)], rate)
    np.testing.assert_allclose(optimizer.weights[0], best, atol=0.02)


@pytest.mark.parametrize("action", ["targets", "grid", "battery"])
def test_it_learns_to_charge_at_night(action, tmp_path):
    settings = {"steps": 400_000, "copies": 0, "validations": 2, "action": action}
    policy = train("apg", CHEAP_NIGHTS, out=tmp_path, settings=settings)
    assert (policy.info.algorithm, policy.action) == ("apg", action)
    assert evaluate(tmp_path, CHEAP_NIGHTS).score > 0.85
    curve = pd.read_csv(tmp_path / "curve.csv")
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tensors("validation/saving")
    assert [event.step for event in logged] == curve["steps"].tolist()
    values = [make_ndarray(event.tensor_proto).item() for event in logged]
    assert values == pytest.approx(curve["validation_saving"], abs=1e-3)


def test_the_weight_file_acts_as_the_network_did_in_training():
    task = load_task(field_site(days=30))
    learner = APGLearner(task, make_recipe("apg", task, TINY | {"learning_rate": 0.05}), 0)
    learner.learn(5 * learner.stride)
    learner._optimizer.weights = learner._means
    learner._play(0.0)
    x = seen = learner._tape.observations[:-1]
    for layer in learner.layers():
        x = layer(x, seen)
    np.testing.assert_allclose(x, learner._tape.actions, atol=1e-5)


def test_a_seed_gives_the_same_weights_even_if_interrupted(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_CHECKPOINT_SHARE", np.inf)
    tried, saving = [], run.Validation.saving
    monkeypatch.setattr(run.Validation, "saving", lambda v, p: tried.append(p) or saving(v, p))

    def last_weights(folder, **options):
        train("apg", field_site(days=30), out=tmp_path / folder, **options)
        return constants(tried[-1].layers)

    def interrupt(done, total, curve):
        if done > total / 2:
            raise KeyboardInterrupt

    whole = last_weights("whole", seed=7, settings=TINY)
    with pytest.raises(KeyboardInterrupt):
        last_weights("cut", seed=7, settings=TINY, progress=interrupt)
    tried.clear()
    assert last_weights("cut", resume=True) == whole
    assert len(tried) == 1
    assert last_weights("other", seed=8, settings=TINY) != whole


@pytest.mark.parametrize("like", [None, "sydney-demand"])
def test_what_follows_the_training_steps_cannot_change_the_weights(like):
    site, learned = replace(field_site(days=30), like=like), []
    later = 1 + ~site.split_mask("train")
    changed = replace(site, load_kwh=site.load_kwh * later, unaged_pv_kwh=site.pv_kwh / later)
    for task in map(load_task, (site, replace(changed, scales=None))):
        learner = APGLearner(task, make_recipe("apg", task, TINY), 0)
        learner.learn(3 * learner.stride)
        learned.append(constants(learner.layers()))
    assert learned[0] == learned[1]


@pytest.mark.parametrize("rate", [1e6, 1e30])
def test_diverged_weights_stop_the_run_and_are_not_saved(rate, tmp_path):
    with pytest.raises(AgentError, match=r"diverged .* learning_rate below"):
        train("apg", CHEAP_NIGHTS, out=tmp_path, settings=TINY | {"learning_rate": rate})
    assert load_policy(tmp_path).info.checkpoint_steps == 0


def test_a_sweep_trains_it_with_each_setting(pvbess, tmp_path):
    (sweep := tmp_path / "sweep.toml").write_text(
        'tasks = "hotel"\ntrain = "apg"\nspan = "validation"\n'
        "recipe = { steps = 6000, copies = 0, validations = 1, episodes = [2, 4] }\n"
    )
    finished = pvbess("sweep", sweep, "--out", tmp_path / "out", "--workers", 1)
    assert finished.status == 0, finished.err
    files = pd.read_csv(tmp_path / "out" / "results.csv")["weights"]
    recipes = [load_policy(tmp_path / "out" / file).info.recipe for file in files]
    assert sorted(recipe["episodes"] for recipe in recipes) == [2, 4]


def test_it_runs_on_a_users_home_and_trains_there_without_torch(tmp_path):
    time = pd.date_range("2023-01-01", periods=len(HOUR), freq="h")
    load = np.random.default_rng(0).gamma(8, 0.1, len(time)) * (1 + (HOUR >= 17))
    pd.DataFrame({"time": time, "load_kwh": load}).to_csv(tmp_path / "load.csv", index=False)
    (tmp_path / "home.toml").write_text(
        'like = "sydney"\n[load]\nfile = "load.csv"\n[battery]\ncapacity_kwh = 7\npower_kw = 3\n'
        f"efficiency = 0.95\n[tariff]\nbuy = {[0.15] * 7 + [0.25] * 9 + [0.45] * 5 + [0.25] * 3}\n"
    )
    code = f"""
import sys
sys.modules.update(torch=None, stable_baselines3=None)
import pvbess_agents
from pvbess_bench.cli.main import main
pvbess_agents.train("apg", "home.toml", out="run", settings={TINY})
main(["bench", "home.toml", "--json", "--agent=apg", "--agent=run"])
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    shipped, own = json.loads(done.stdout)
    assert shipped["score"] > 0.9
    assert own["score"] > 0
    assert "apg" in default_agents(load_task(tmp_path / "home.toml"))[0]
