"""What a sweep runs, stores and reports. Its jobs run in this process, which is quicker."""

import json
import pickle
import runpy
import zlib
from concurrent.futures import Future
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvbess_agents import Policy, load_policy
from pvbess_agents.inference import shipped
from pvbess_agents.inference.layers import Layer
from pvbess_agents.inference.policy import PolicyInfo
from pvbess_agents.inference.weights import network_digest, save_policy
from pvbess_baselines.registry import BASELINES
from pvbess_bench import evaluate
from pvbess_bench.cli import sweeping
from pvbess_bench.harness.lifetime import evaluate_lifetime
from pvbess_bench.sweep.cases import read_study
from pvbess_bench.sweep.report import plot, summary
from pvbess_bench.sweep.user_code import read_user_code
from pvbess_bench.sweep.variants import Variant, make_variant
from pvbess_bench.sweep.workers import worker
from pvbess_bench.sweep.workers.pools import LocalPool
from pvbess_bench.sweep.workers.processes import Failed, Order
from pvbess_gym import Battery, InputError, InputWarning, load_task
from pvbess_gym.envs.observations.table import observation_names

ROOT = Path(__file__).parents[3]
HOTEL = 'tasks = "hotel"\nspan = "validation"\n'
SITE = """
[load]
file = "load.csv"
[battery]
capacity_kwh = 4
power_kw = 2
efficiency = 0.9
[tariff]
buy = [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3]
"""
needs_rl = pytest.mark.skipif(not find_spec("stable_baselines3"), reason="needs the extra rl")


class InProcess(LocalPool):
    def submit(self, order):
        future = Future()
        future.set_result(worker._answer(order))
        return future


class Sweeps:
    def __init__(self, folder, pvbess):
        self.file, self.out, self._pvbess = folder / "grid.toml", folder / "out", pvbess

    def __call__(self, text=None):
        if text is not None:
            self.file.write_text(text)
        return self._pvbess("sweep", self.file, "--out", self.out)

    def results(self, text):
        finished = self(text)
        assert finished.status == 0, finished.err
        return pd.read_csv(self.out / "results.csv")

    def ran(self, text=None):
        return int(self(text).err.partition("Jobs: ")[2].split()[0])


@pytest.fixture
def sweep(tmp_path, pvbess, monkeypatch):
    monkeypatch.setattr(sweeping, "LocalPool", InProcess)
    monkeypatch.setattr(summary, "write_plot", lambda *_: None)  # slow, and tested on its own
    return Sweeps(tmp_path, pvbess)


def write_site(folder, kw=1.0, name="site.toml"):
    hours = pd.date_range("2024-01-01", periods=72, freq="h")
    pd.DataFrame({"time": hours, "load_kwh": kw}).to_csv(folder / "load.csv", index=False)
    (folder / name).write_text(SITE)


def write_weights(path, action, seconds=1.0):
    names = observation_names(load_task("hotel"))
    linear = Layer("linear", (np.zeros((len(names), 1), "f4"), np.full(1, action, "f4")))
    about = {"algorithm": "ppo", "task": "hotel-v0", "action": "grid", "split": "train", "seed": 3}
    info = PolicyInfo(
        observation_names=names, steps=0, checkpoint_steps=0, seconds=seconds, **about
    )
    save_policy(Policy((linear,), info), path)


def test_each_row_is_what_evaluate_gives(sweep):
    agents = ["idle", "self-consumption", "oracle"]
    rows = sweep.results(f'tasks = ["hotel", "homes-dynamic"]\nagents = {agents}')
    assert list(rows["task"]) == ["hotel-v0"] * 3 + ["homes-dynamic-v0"] * 3
    for row in rows.itertuples():
        result = evaluate(row.agent, row.task)
        assert (row.bill, row.wear, row.score) == pytest.approx(
            (result.bill, result.wear, result.score)
        )


def test_a_second_run_does_only_what_is_missing(sweep):
    text = HOTEL + 'agents = "idle"\nsite.battery.count = '
    assert sweep.ran(text + "[10]") == 2  # with the oracle
    table = (sweep.out / "results.csv").read_bytes()
    assert sweep.ran() == 0
    assert (sweep.out / "results.csv").read_bytes() == table
    assert sweep.ran(text + "[20, 10]") == 2
    assert sweep.ran(text + "[20, 10]\nsite.battery.price = [1, 2]") == 0


def test_the_key_follows_the_datas_content_and_not_its_name(sweep, tmp_path):
    write_site(tmp_path)
    rows = sweep.results('tasks = "site.toml"\nagents = "idle"')
    assert (rows["span"].item(), rows["bill"].item()) == ("all", 3 * (12 + 36))
    write_site(tmp_path, name="renamed.toml")
    assert sweep.ran('tasks = "renamed.toml"\nagents = "idle"') == 0
    write_site(tmp_path, kw=2.0)
    assert sweep.ran() == 2


def test_the_key_follows_a_baselines_version(sweep, monkeypatch):
    sweep(HOTEL + 'agents = "idle"')
    monkeypatch.setitem(BASELINES, "idle", BASELINES["idle"]._replace(version=99))
    assert sweep.ran() == 1


def test_the_key_follows_the_weights_but_not_their_training_time(sweep, tmp_path):
    write_weights(path := tmp_path / "w.safetensors", 0.1)
    rows = sweep.results(HOTEL + 'agents = "w.safetensors"')
    assert rows["score"].item() == pytest.approx(evaluate(path, "hotel", "validation").score)
    write_weights(path, 0.1, seconds=2.0)
    assert sweep.ran() == 0
    write_weights(path, 0.2)
    assert sweep.ran() == 1


def test_the_key_follows_an_agents_code_and_the_local_code_that_it_imports(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "own_agent.py").write_text("import numpy\ndef act(x):\n    from parts import gain")
    (tmp_path / "parts" / "gain.py").write_text("GAIN = 1")
    before = read_user_code("own_agent:act", [tmp_path]).identity
    (tmp_path / "unrelated.py").write_text("")
    assert read_user_code("own_agent:act", [tmp_path]).identity == before
    (tmp_path / "parts" / "gain.py").write_text("GAIN = 2")
    assert read_user_code("own_agent:act", [tmp_path]).identity != before


def test_a_worker_with_other_code_refuses_the_job(tmp_path, monkeypatch):
    (file := tmp_path / "grid.toml").write_text(HOTEL + 'agents = "idle"')
    (case,) = read_study(file).cases
    job = case.job(case.player)
    order = Order(pickle.dumps(job), job.key, worker.version("pvbess-gym"), None)
    assert "Install 0.0.1 there" in worker._answer(order._replace(version="0.0.1")).error
    monkeypatch.setitem(BASELINES, "idle", BASELINES["idle"]._replace(version=99))
    assert "another version of this agent" in worker._answer(order).error


def test_shipped_weights_give_a_row_for_each_seed(sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(shipped, "_FOLDER", tmp_path / "trained")
    for seed in (0, 1):
        write_weights(shipped.shipped_path("ppo", "hotel-v0", seed), seed / 10)
    rows = sweep.results(HOTEL + 'agents = "ppo"\nseeds = [0, 1]\nsite.battery.count = 45')
    assert list(rows["seed"]) == [0, 1]
    assert rows["score"].nunique() == 2
    sweep(HOTEL + 'agents = ["ppo", "idle"]\nseeds = [0, 1]\nsite.battery.count = 45')
    assert ",ppo (shipped),1,45," in (sweep.out / "results.csv").read_text()
    assert "no ppo weights of seed 2" in sweep(HOTEL + 'agents = "ppo"').err


def test_counts_are_those_of_the_papers_units():
    (hotel,) = load_task("hotel").sites
    (site,) = make_variant("hotel", {"battery.count": 2, "pv.scale": 30}, Path()).task.sites
    assert site.battery == Battery(
        capacity_kwh=27,
        charge_kw=10,
        discharge_kw=10,
        charge_efficiency=0.94,
        discharge_efficiency=0.94,
        calendar_aging=0.0036,
        cycle_aging=0.0155,
    )
    assert (site.battery_price, site.pv_price) == (2 * 5900, 30 * 6400)
    np.testing.assert_allclose(site.pv_kwh, hotel.pv_kwh / 4)
    same = make_variant("hotel", {"battery.count": 90, "pv.scale": 120}, Path())
    assert same.sha256() == make_variant("hotel", {}, Path()).sha256()


def test_every_array_and_rating_of_a_site_is_in_the_key():
    variant = make_variant("hotel-demand", {}, Path())
    (site,), tariff = variant.task.sites, variant.task.sites[0].tariff
    dearer = replace(tariff.demand[0], price_per_kw=99.0)
    others = [
        site,
        replace(site, load_kwh=np.append(site.load_kwh[:-1], 0)),
        replace(site, clock=site.clock + np.timedelta64(1, "D")),
        replace(site, months_in_service=12),
        replace(site, export_limit_kw=0.0),
        replace(site, import_limit_kw=0.0),
        replace(site, battery=replace(site.battery, wear_per_kwh=0.01)),
        replace(site, tariff=replace(tariff, demand=(dearer, *tariff.demand[1:]))),
        replace(site, tariff=replace(tariff, published_at_minute=0)),
    ]
    assert len({Variant(load_task(each)).sha256() for each in others}) == len(others)


def test_a_changed_task_never_goes_by_the_released_name_and_zero_works(sweep):
    rows = sweep.results(
        HOTEL + 'agents = "self-consumption"\n[site]\nbattery.count = [0, 90]\npv.scale = [0, 120]'
    )
    assert set(rows["task"]) == {"hotel-v0 (changed)"}
    assert list(rows["score"].isna()) == [True, True, False, False]
    assert rows["bill"][0] == rows["bill"][2] > rows["bill"][1] > rows["bill"][3]


def test_tables_in_a_list_change_their_keys_together(sweep, tmp_path):
    write_site(tmp_path)
    rows = sweep.results(
        'tasks = "site.toml"\nagents = "oracle"\n[site]\n'
        "battery = [{ capacity_kwh = 1, efficiency = 1 }, { capacity_kwh = 2, efficiency = 0.8 }]"
    )
    assert list(rows["saving"]) == pytest.approx([3 * (3 - 1), 3 * 2 * (3 * 0.8 - 1 / 0.8)])


def test_tariff_keys_change_a_built_in_task(sweep):
    (hotel,) = load_task("hotel").sites
    text = 'tasks = "hotel"\nspan = "all"\nagents = "idle"\n[site]\nbattery.count = 0\n'
    rows = sweep.results(text + 'tariff.sell = [0.0, 0.05, "buy"]')
    bought = hotel.net_kwh.clip(min=0) @ hotel.tariff.buy_per_kwh
    exported_kwh = -hotel.net_kwh.clip(max=0).sum()
    netted = hotel.net_kwh @ hotel.tariff.buy_per_kwh
    assert list(rows["bill"]) == pytest.approx([bought, bought - 0.05 * exported_kwh, netted])
    rows = sweep.results(text + "tariff.buy = 0.3")
    assert rows["bill"].item() == pytest.approx(0.3 * hotel.net_kwh.clip(min=0).sum())


def changed_tariff(task, **keys):
    changes = {f"tariff.{key}".removesuffix(".whole"): value for key, value in keys.items()}
    return make_variant(task, changes, Path()).task.sites[0].tariff


def test_a_tariff_key_leaves_the_rest_of_a_built_in_tariff_as_it_is():
    own = load_task("homes-dynamic").sites[0].tariff
    dearer = changed_tariff("homes-dynamic", **{"buy.scale": 2, "buy.add": 0.1})
    np.testing.assert_allclose(dearer.buy_per_kwh, 2 * own.buy_per_kwh + 0.1)
    assert (dearer.sell_per_kwh == own.sell_per_kwh).all()
    assert dearer.published_at_minute == 13 * 60

    own = load_task("hotel-demand").sites[0].tariff
    free = changed_tariff("hotel-demand", periods=[{"days": "sunday", "hours": "1-2", "buy": 0}])
    assert np.flatnonzero(free.buy_per_kwh != own.buy_per_kwh).tolist() == [*range(1, 8760, 168)]
    assert (free.demand, free.published_at_minute) == (own.demand, None)
    assert not changed_tariff("hotel-demand", demand=[]).demand
    assert not changed_tariff("hotel-demand", whole={"buy": 0.2}).demand


def test_lifetime_rows_are_what_the_function_gives_and_rates_rerun_nothing(sweep):
    text = 'tasks = "hotel"\nagents = "self-consumption"\n[lifetime]\nyears = 2\ndiscount_rate = '
    assert sweep.ran(text + "0.0") == 1
    assert sweep.ran(text + "[0.0, 0.07]") == 0
    row = pd.read_csv(sweep.out / "results.csv").iloc[1]
    life = evaluate_lifetime("self-consumption", "hotel", years=2, discount_rate=0.07)
    assert list(row[["battery_npv", "pv_npv", "total_price", "capacity_left"]]) == pytest.approx(
        [life.battery.npv, life.pv.npv, 90 * 5900 + 120 * 6400, life.capacity_left]
    )
    years = pd.read_csv(sweep.out / "years.csv")
    assert list(years["lifetime.discount_rate"]) == [0, 0, 0.07, 0.07]
    assert list(years["battery_saving"]) == pytest.approx(2 * life.battery.savings)


@needs_rl
def test_trained_weights_come_back_and_can_replace_the_shipped_ones(sweep, tmp_path, monkeypatch):
    recipe = "[recipe]\nsteps = 96\nn_envs = 4\nvalidations = 1\ncopies = 0\nppo.batch_size = 32\n"
    text = f'tasks = "hotel"\ntrain = "ppo"\nseeds = [0, 1]\n{recipe}'
    rows = sweep.results(text)
    for row in rows.itertuples():
        policy = load_policy(sweep.out / row.weights)
        assert (policy.info.seed, policy.info.recipe["batch_size"]) == (row.seed, 32)
        assert row.score == pytest.approx(evaluate(policy, "hotel").score)
    assert sweep.ran('span = "validation"\n' + text) == 3  # measured again, but not trained again

    monkeypatch.setattr(shipped, "_FOLDER", tmp_path / "trained")
    monkeypatch.setattr("sys.argv", ["ship_weights.py", str(sweep.out)])
    runpy.run_path(str(ROOT / "scripts" / "ship_weights.py"), run_name="__main__")
    paths = shipped.shipped_paths("ppo", "hotel-v0")
    assert [load_policy(path).info.seed for path in paths] == [0, 1]


@needs_rl
def test_a_sweep_asks_for_torch_only_where_an_algorithm_needs_it(sweep, monkeypatch):
    monkeypatch.setattr("pvbess_agents.extras.find_spec", lambda name: name != "torch" or None)
    monkeypatch.setattr(worker, "_answer", lambda order: Failed("It reached a worker."))
    assert "A sweep with train needs torch" in sweep(HOTEL + 'train = ["apg", "ppo"]').err
    assert sweep(HOTEL + 'train = "apg"').status == 1
    assert list(pd.read_csv(sweep.out / "results.csv")["error"]) == ["It reached a worker."]


def test_large_weights_ship_rounded_and_compress_to_half():
    compressible = runpy.run_path(str(ROOT / "scripts" / "ship_weights.py"))["compressible"]
    small = load_policy(shipped.shipped_path("ppo", "hotel-v0", 0))
    assert network_digest(compressible(small)) == network_digest(small)
    weight = np.random.default_rng(0).normal(size=(400, 300)).astype("f4")
    (layer,) = compressible(replace(small, layers=(Layer("linear", (weight,)),))).layers
    np.testing.assert_allclose(layer.constants[0], weight, rtol=2**-8)
    assert layer.constants[0].dtype == weight.dtype
    assert len(zlib.compress(layer.constants[0].tobytes())) < 0.52 * weight.nbytes


def test_a_suite_stands_for_its_tasks_and_skip_leaves_out_what_matches_all_its_keys(tmp_path):
    (file := tmp_path / "grid.toml").write_text(
        'tasks = "classic"\nagents = ["idle", "sac"]\ntrain = "ppo"\nseeds = [0, 1]\n'
        '[[skip]]\ntasks = ["hotel-demand", "homes-dynamic-v0"]\n'
        '[[skip]]\ntasks = "homes"\nagents = ["sac", "ppo"]\nseeds = 1\n'
    )
    first = [("idle", None), ("sac (shipped)", 0), ("ppo", 0)]
    expected = {("hotel-v0", *each) for each in (*first, ("sac (shipped)", 1), ("ppo", 1))}
    expected |= {("homes-v0", *each) for each in first}
    assert {(c.variant.name, c.agent, c.seed) for c in read_study(file).cases} == expected


def test_a_field_task_goes_to_a_worker_as_its_name(tmp_path):
    (file := tmp_path / "grid.toml").write_text('tasks = "cambridge"\nagents = "idle"')
    (case,) = read_study(file).cases
    job = case.job(case.player)
    assert (case.span, pickle.loads(pickle.dumps(job)).key) == ("test", job.key)
    assert len(pickle.dumps(job)) < 2000


def write_street(folder, test_kw=3.0):
    for role, kw in {"train": 1.0, "validation": 2.0, "test": test_kw}.items():
        (folder / role).mkdir(exist_ok=True)
        write_site(folder / role, kw)
    tables = (f'[{role}]\nsites = "{role}/site.toml"\n' for role in ("train", "validation", "test"))
    (folder / "street.toml").write_text("".join(tables))


@needs_rl
def test_a_task_file_is_scored_on_its_test_sites_which_training_does_not_depend_on(sweep, tmp_path):
    write_street(tmp_path)
    recipe = "steps = 64\nn_envs = 4\nvalidations = 1"
    rows = sweep.results(
        f'tasks = "street.toml"\nagents = "idle"\ntrain = "ppo"\n[recipe]\n{recipe}'
    )
    assert (list(rows["span"]), rows["bill"][0]) == (["test"] * 2, 3 * 3 * (12 + 36))
    result = evaluate(sweep.out / rows["weights"][1], tmp_path / "street.toml")
    assert rows["score"][1] == pytest.approx(result.score)
    write_street(tmp_path, test_kw=4.0)
    assert sweep.ran() == 3  # two agents and the oracle, and no training


def test_a_task_file_with_no_training_sites_is_refused_for_train(sweep, tmp_path):
    write_street(tmp_path)
    (tmp_path / "street.toml").write_text('[test]\nsites = "test/site.toml"')
    finished = sweep('tasks = "street.toml"\ntrain = "ppo"')
    assert finished.status == 2
    assert "has no train sites" in finished.err


def test_recipes_and_seeds_multiply_only_the_trained_agents(tmp_path):
    (file := tmp_path / "grid.toml").write_text(
        'tasks = "hotel"\nagents = "idle"\ntrain = ["ppo", "sac"]\nseeds = [0, 1]\n'
        "[recipe]\nhidden = [[8], [8, 8]]\n[recipe.ppo]\nepochs = [2, 3, 4]"
    )
    with pytest.warns(InputWarning, match="compared on the test months"):
        idle, *trained = read_study(file).cases
    assert idle.seed is None
    assert len({case.player.key for case in trained}) == len(trained) == 2 * 2 * (3 + 1)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('train = "ppo"\nspan = "validation"\nrecipe.hidden = [32, 16]', r"\[\[32, 16\]\]"),
        (f'agents = "idle"\nsite.tariff.sell = {[*range(24)]}', "swept over 24 values"),
        (
            'agents = "idle"\nsite.battery.capacity_kwh = [5, 10]\n'
            "lifetime = { years = 1, discount_rate = 0 }",
            "has the same price",
        ),
    ],
)
def test_a_grid_that_may_not_mean_what_it_says_draws_a_warning(tmp_path, text, warning):
    (file := tmp_path / "grid.toml").write_text(f'tasks = "hotel"\n{text}')
    with pytest.warns(InputWarning, match=warning):
        read_study(file)


@pytest.mark.parametrize("name", ["sizing", "sizing-oracle"])
def test_the_examples_hold_the_papers_hotel(name):
    grid = read_study(ROOT / "examples" / f"{name}.toml")
    plot.check_plot(grid)
    hotel = make_variant("hotel", {}, ROOT)
    assert hotel.sha256() in {case.variant.sha256() for case in grid.cases}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('agent = "idle"', "Did you mean 'agents'"),
        ("", "nothing to run"),
        ('agents = "spd"', "Did you mean 'sdp'"),
        ('agents = ["idle", "idle"]', "twice"),
        ('agents = "nowhere:Agent"', "no module 'nowhere'"),
        ('agents = "idle"\nseeds = [1, 2]', "seeds has no effect"),
        ('agents = "idle"\nformat = 2', "Upgrade"),
        ('agents = "idle"\nrecipe.steps = 5', "[recipe] has no effect"),
        ('agents = "idle"\nsite.battery.cuont = [1]', "Did you mean 'count'"),
        ('agents = "idle"\nsite.battery.count = []', "empty list"),
        ('agents = "idle"\nsite.battery.count = [1, -1]', "battery.count is -1"),
        ('agents = "idle"\nsite.battery.efficiency = [0.9, 94]', "write 94% as 0.94"),
        ('agents = "idle"\nsite.battery = 5', "battery is 5"),
        ('agents = "idle"\nsite.load.file = "a.csv"', "how files are read"),
        ('agents = "idle"\nsite.tariff.buy.file = "a.csv"', "how files are read"),
        ('agents = "idle"\nplot.value = "scor"', "Did you mean 'score'"),
        ('agents = "idle"\nlifetime = { years = 40, discount_rate = 0 }', "from 1 to 25"),
        ('agents = "idle"\nlifetime.years = 5', "discount_rate is missing"),
        ('agents = "idle"\n[[skip]]\nagents = "idel"', "Did you mean 'idle'"),
        ('agents = "idle"\n[[skip]]\ntasks = "homes"', "Unknown task to skip"),
        ('agents = "idle"\n[[skip]]', "needs tasks, agents or seeds"),
        ('agents = "idle"\n[[skip]]\ntasks = "hotel-v0"', "leaves nothing to run"),
        ('agents = "ppo-plain"', "no ppo-plain weights of seed 0 ship for hotel-v0"),
        ('train = "dqn"', "Unknown algorithm"),
        ('train = "ppo"\nrecipe.learning_rat = 1e-3', "learning_rate"),
        ('train = "ppo"\nrecipe.hidden = [64, 64]', "[[64, 64]]"),
        (f'train = "ppo"\nseeds = {[*range(400)]}\nsite.pv.scale = {[*range(400)]}', "160,000"),
    ],
    ids=lambda text: text[-30:],
)
def test_bad_input_is_one_message_before_anything_is_written(sweep, text, cause):
    finished = sweep(f'tasks = "hotel"\n{text}')
    assert finished.status == 2
    assert str(sweep.file) in finished.err
    assert cause in finished.err
    assert not sweep.out.exists()


def test_a_folder_with_the_users_own_results_is_left_alone(sweep):
    sweep.out.mkdir()
    (sweep.out / "results.csv").write_text("mine")
    assert sweep(HOTEL + 'agents = "idle"').status == 2
    assert list(sweep.out.iterdir()) == [sweep.out / "results.csv"]
    assert (sweep.out / "results.csv").read_text() == "mine"


@pytest.mark.parametrize(
    "damage", [lambda text: text[:50], lambda text: "[]", lambda text: text.replace("[\n   ", "[1")]
)
def test_a_damaged_job_runs_again(sweep, damage):
    before = sweep.results(HOTEL + 'agents = "idle"')
    record = sweep.out / "jobs" / f"{before['key'].item()}.json"
    record.write_text(damage(record.read_text()))
    finished = sweep()
    assert "is damaged" in finished.err
    assert "1 done now" in finished.err
    assert sweep.results(None)["bill"].item() == before["bill"].item()


def test_a_job_of_a_newer_format_is_refused_and_kept(sweep):
    key = sweep.results(HOTEL + 'agents = "idle"')["key"].item()
    record = sweep.out / "jobs" / f"{key}.json"
    record.write_text(newer := json.dumps({"format_version": 2}))
    assert "format version 2" in sweep().err
    assert record.read_text() == newer


def test_a_failed_job_is_tried_again_and_its_text_stays_text(sweep, monkeypatch):
    def fail(*_):
        raise InputError("=1+1 \x1b[2J")

    with monkeypatch.context() as patch:
        patch.setattr("pvbess_bench.harness.scoring.reference", fail)
        finished = sweep(HOTEL + 'agents = ["idle", "oracle"]')
    idle, oracle = pd.read_csv(sweep.out / "results.csv").itertuples()
    assert finished.status == 1
    assert "\x1b" not in finished.err
    assert oracle.error.startswith("'=1+1")
    assert idle.bill > 0
    assert "the oracle failed" in idle.error
    assert sweep.ran() == 1
    assert not list(sweep.out.glob("jobs/*.log"))


def test_the_heat_map_puts_each_value_at_its_counts(sweep, monkeypatch):
    figures = []
    monkeypatch.setattr(summary, "write_plot", plot.write_plot)
    monkeypatch.setattr(plot, "_add_key", lambda figure, *_: figures.append(figure))
    rows = sweep.results(
        'tasks = "hotel"\nagents = "idle"\nlifetime = { years = 1, discount_rate = 0 }\n'
        "[site]\nbattery.count = [2, 0, 1]\nbattery.price = [10, 100]"
    )
    assert len(rows) == 6
    axes = figures[0].axes[0]
    xs, ys = ([t.get_text() for t in axis.get_ticklabels()] for axis in (axes.xaxis, axes.yaxis))
    assert (xs, ys) == (["0", "1", "2"], ["10", "100"])
    cells = {text.get_position(): text.get_text() for text in axes.texts}
    assert [[cells[x, y] for x in range(3)] for y in range(2)] == [
        ["0", "−10", "−20"],
        ["0", "−100", "−200"],
    ]
    lightness = axes.images[0].get_array()[..., :3].sum(axis=-1)
    assert lightness[0, 0] > lightness[0, 2] > lightness[1, 1] > lightness[1, 2]
    assert (sweep.out / "results.png").read_bytes().startswith(b"\x89PNG")
