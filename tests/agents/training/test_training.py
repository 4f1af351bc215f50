import json
from dataclasses import replace

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from factories import make_site, random_site
from pvbess_agents import load_policy, train
from pvbess_agents.training import run
from pvbess_agents.training.recipes import make_recipe
from pvbess_agents.training.run_folder import RunFolder
from pvbess_agents.training.sb3.environment import TrainingEnv
from pvbess_bench import evaluate
from pvbess_gym import AgentError, InputError, load_task
from pvbess_gym.envs.engine import Engine
from pvbess_gym.model.clock import month_of_year
from pvbess_gym.tasks.registry import SUITES

ALGORITHMS = ("ddpg", "td3", "sac", "ppo")
HOUR = np.arange(42 * 24) % 24
# No PV, so self-consumption saves nothing, and all that there is to save must be learned.
CHEAP_NIGHTS = make_site(1.0 + (HOUR >= 17), buy=np.where(HOUR >= 17, 0.4, 0.1))


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    """Drawing takes longer than these runs do. The command's test looks at the figure."""
    monkeypatch.setattr(run, "write_figure", lambda *_: None)


def tiny(algorithm, **more):
    own = {"rollout_steps": 4} if algorithm == "ppo" else {"warmup_steps": 32, "buffer_size": 200}
    shared = {"steps": 192, "n_envs": 16, "batch_size": 32, "validations": 3, "copies": 1}
    return shared | own | more


def same_weights(first, second):
    constants = ([c for layer in p.layers for c in layer.constants] for p in (first, second))
    return all(np.array_equal(a, b) for a, b in zip(*constants, strict=True))


def curve(folder):
    """Steps and savings."""
    return np.loadtxt(folder / "curve.csv", delimiter=",", skiprows=1)[:, [0, 2]]


@pytest.fixture
def tried(monkeypatch):
    """Every policy that is validated, and not only the best, which may be the untrained one."""
    policies, saving = [], run.Validation.saving
    monkeypatch.setattr(
        run.Validation, "saving", lambda self, p: policies.append(p) or saving(self, p)
    )
    return policies


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_beats_its_untrained_network(algorithm, tmp_path, tried):
    own = {"steps": 12_000, "n_envs": 48, "batch_size": 128, "warmup_steps": 1000}
    if algorithm == "ppo":
        own = {"steps": 30_000, "n_envs": 32, "batch_size": 256, "noise": 0.6, "final_noise": 0.3}
    settings = own | {"copies": 0, "validations": 3, "learning_rate": 0.005}
    policy = train(algorithm, CHEAP_NIGHTS, out=tmp_path, settings=settings)
    assert evaluate(tried[0], CHEAP_NIGHTS).score == pytest.approx(0, abs=0.01)
    assert evaluate(policy, CHEAP_NIGHTS).score > 0.6


def test_the_untrained_network_is_self_consumption(tmp_path):
    task = load_task("hotel")
    rule = evaluate("self-consumption", task, "validation").score
    for algorithm in ALGORITHMS:
        recipe = make_recipe(algorithm, task, tiny(algorithm))
        untrained = run.Run(algorithm, task, recipe, 0, RunFolder(tmp_path)).policy()
        assert evaluate(untrained, task, "validation").score == pytest.approx(rule, abs=1e-3)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_seed_gives_the_same_weights_even_if_interrupted(algorithm, tmp_path, tried, monkeypatch):
    monkeypatch.setattr(run, "_CHECKPOINT_SHARE", np.inf)
    site, options = random_site(4, days=12), {"seed": 7, "settings": tiny(algorithm)}
    whole = train(algorithm, site, out=tmp_path / "whole", **options)
    last = tried[-1]
    assert not same_weights(tried[0], last)

    def interrupt(done, total, curve):
        if done >= 128:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(algorithm, site, out=tmp_path / "cut", progress=interrupt, **options)
    assert load_policy(tmp_path / "cut").info.steps == 128
    tried.clear()
    resumed = train(algorithm, site, out=tmp_path / "cut", resume=True)
    assert len(tried) == 1
    assert same_weights(tried[0], last)
    assert same_weights(resumed, whole)
    np.testing.assert_array_equal(curve(tmp_path / "cut"), curve(tmp_path / "whole"))

    train(algorithm, site, out=tmp_path / "other", **options | {"seed": 8})
    assert not same_weights(tried[-1], last)


def test_the_best_checkpoint_is_kept_and_logged(tmp_path):
    site = random_site(1, days=12)
    settings = tiny("ppo", steps=640, validations=10, learning_rate=0.1)
    policy = train("ppo", site, out=tmp_path, seed=1, settings=settings)
    steps, savings = curve(tmp_path).T
    assert savings[-1] < savings.max()
    assert (policy.info.steps, policy.info.checkpoint_steps) == (640, steps[savings.argmax()])
    idle, kept = (evaluate(agent, site, "validation") for agent in ("idle", tmp_path))
    assert idle.bill - kept.bill - kept.wear == pytest.approx(savings.max(), abs=1e-3)
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/saving")
    np.testing.assert_allclose([(e.step, e.value) for e in logged], curve(tmp_path), atol=1e-3)


@pytest.mark.parametrize("name", SUITES["classic"])
def test_no_training_or_validation_step_falls_in_a_test_month(name, tmp_path, monkeypatch):
    rows, step = {}, Engine.step

    def spy(engine, *arguments):
        stepping = engine.states[engine.states["row"] < engine.states["stop"]]
        local = stepping["row"] - engine.world.offsets[stepping["site"]]
        rows.setdefault(engine.split, set()).update(local.tolist())
        step(engine, *arguments)

    monkeypatch.setattr(Engine, "step", spy)
    size = {"n_envs": 128, "rollout_steps": 200, "batch_size": 25_600, "epochs": 1}
    train("ppo", name, out=tmp_path, settings=tiny("ppo", hidden=4, critic_hidden=4, **size))
    month = month_of_year(load_task(name).sites[0].clock)
    months = {split: set(month[list(steps)].tolist()) for split, steps in rows.items()}
    assert months == {"train": {1, 2, 4, 7, 8, 10}, "validation": {5, 11}}


@pytest.mark.parametrize("seed", range(6))
def test_what_follows_the_training_steps_cannot_change_what_is_learned_from(seed):
    site = random_site(seed, days=30, step_minutes=60)
    later = 1 + ~site.split_mask("train")
    changed = replace(site, load_kwh=site.load_kwh * later, unaged_pv_kwh=site.pv_kwh / later)
    seen = []
    for task in map(load_task, (site, replace(changed, scales=None))):
        envs = TrainingEnv(task, make_recipe("ppo", task, {"n_envs": 16, "copies": 2}), seed)
        envs.reset()
        seen.append([envs.step(np.full((16, 1), 0.4 * np.sin(t))) for t in range(200)])
    np.testing.assert_equal(*seen)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("rate", [1e6, 1e30])
def test_diverged_weights_stop_the_run_and_are_not_saved(algorithm, rate, tmp_path):
    with pytest.raises(AgentError, match=r"diverged .* learning_rate below"):
        train(algorithm, CHEAP_NIGHTS, out=tmp_path, settings=tiny(algorithm, learning_rate=rate))
    assert load_policy(tmp_path).info.checkpoint_steps == 0


@pytest.fixture
def finished(tmp_path):
    train("ppo", CHEAP_NIGHTS, out=tmp_path, seed=2, settings=tiny("ppo"))
    return tmp_path


def test_another_run_is_never_replaced_unasked(finished):
    (finished / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in finished.rglob("*") if path.is_file()}
    other_data = replace(CHEAP_NIGHTS, load_kwh=CHEAP_NIGHTS.load_kwh * 2)
    for algorithm, site, options, cause in [
        ("ppo", CHEAP_NIGHTS, {}, "already holds a run"),
        ("sac", CHEAP_NIGHTS, {"resume": True}, "algorithm 'ppo', not 'sac'"),
        ("ppo", CHEAP_NIGHTS, {"resume": True, "seed": 0}, "seed 2, not 0"),
        ("ppo", CHEAP_NIGHTS, {"resume": True, "settings": {"n_envs": 8}}, "n_envs 16, not 8"),
        ("ppo", other_data, {"resume": True}, "other site data"),
        ("ppo", CHEAP_NIGHTS, {"resume": True, "overwrite": True}, "Choose one"),
        ("ppo", CHEAP_NIGHTS, {"overwrite": True, "steps": 0}, "steps is 0"),
    ]:
        with pytest.raises(InputError, match=cause):
            train(algorithm, site, out=finished, **options)
    with RunFolder(finished).locked(), pytest.raises(InputError, match="another run"):
        train("ppo", CHEAP_NIGHTS, out=finished, overwrite=True)
    assert {path: path.read_bytes() for path in before} == before

    train("td3", CHEAP_NIGHTS, out=finished, overwrite=True, settings=tiny("td3"))
    assert load_policy(finished).info.algorithm == "td3"
    assert (finished / "notes.txt").read_text() == "mine"


def test_a_users_file_of_the_same_name_is_left_alone(tmp_path):
    (tmp_path / "curve.csv").write_text("mine")
    with pytest.raises(InputError, match=r"curve\.csv exists"):
        train("ppo", CHEAP_NIGHTS, out=tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["curve.csv"]


def test_a_finished_run_can_be_lengthened_but_not_cut(finished):
    assert train("ppo", CHEAP_NIGHTS, out=finished, resume=True).info.steps == 192
    policy = train("ppo", CHEAP_NIGHTS, out=finished, resume=True, steps=320)
    assert (policy.info.steps, policy.info.seed) == (320, 2)
    with pytest.raises(InputError, match="320 steps already"):
        train("ppo", CHEAP_NIGHTS, out=finished, resume=True, steps=64)
    assert json.loads((finished / "run.json").read_text())["recipe"]["steps"] == 320


def test_resuming_without_a_checkpoint_keeps_the_trained_policy(finished):
    (finished / "checkpoint.pkl").unlink()
    with pytest.raises(InputError, match=r"checkpoint\.pkl is missing"):
        train("ppo", CHEAP_NIGHTS, out=finished, resume=True, steps=320)
    assert load_policy(finished).info.steps == 192


def test_resuming_removes_a_half_written_file(finished):
    (draft := finished / ".checkpoint.0a1b2c3d.part.pkl").touch()
    train("ppo", CHEAP_NIGHTS, out=finished, resume=True)
    assert not draft.exists()


def test_a_changed_hotel_keeps_the_hotels_recipe():
    hotel = load_task("hotel")
    changed = replace(hotel, name="hotel-v0 (changed)", builtin=False)
    assert make_recipe("ppo", changed) == make_recipe("ppo", hotel)


@pytest.mark.parametrize("name", ["checkpoint.pkl", "run.json"])
def test_a_damaged_run_is_named_and_keeps_its_policy(name, finished):
    (finished / name).write_bytes((finished / name).read_bytes()[:100])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        train("ppo", CHEAP_NIGHTS, out=finished, resume=True)
    assert load_policy(finished).info.steps == 192
