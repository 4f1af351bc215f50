import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from pvbess_bench import evaluate
from pvbess_gym import InputError, load_site, load_task

DEMAND = '[[tariff.demand]]\nname = "{}"\nprice_per_kw = 5\n'
STREET = """
name = "street"
[train]
sites = ["homes/a*.toml"]
[validation]
sites = "homes/b.toml"
start = 2023-02-01
[test]
sites = ["homes/c.toml"]
start = 2023-03-01
"""


@pytest.fixture
def home(tmp_path):
    """Write a home with hourly load from January to April 2023."""
    (tmp_path / "homes").mkdir()

    def write(name, top="", tariff="", seed=None):
        time = pd.date_range("2023-01-01", "2023-05-01", freq="h", inclusive="left")
        load = np.random.default_rng(seed or list(name.encode())).gamma(2, 0.4, len(time))
        table = pd.DataFrame({"time": time, "load_kwh": load.round(3)})
        table.to_csv(tmp_path / "homes" / f"{name}.csv", index=False)
        path = tmp_path / "homes" / f"{name}.toml"
        path.write_text(
            f'{top}\n[load]\nfile = "{name}.csv"\n[battery]\ncapacity_kwh = 5\npower_kw = 2\n'
            f"efficiency = 0.95\n[tariff]\nbuy = {[0.1] * 12 + [0.4] * 12}\n{tariff}"
        )
        return path

    for name in ("a1", "a2", "b", "c"):
        write(name)
    return write


@pytest.fixture
def task_file(tmp_path, home):
    def write(text=STREET):
        (tmp_path / "task.toml").write_text(text)
        return tmp_path / "task.toml"

    return write


def test_each_site_serves_its_own_split_by_months(task_file):
    task = load_task(task_file())
    assert (task.name, task.default_span) == ("street", "test")
    assert [site.name for site in task.sites] == ["a1", "a2", "b", "c"]
    trace = evaluate("idle", task).trace
    assert set(trace["site"]) == {"c"}
    assert (trace["time"].min(), len(trace)) == (pd.Timestamp("2023-03-01"), (31 + 30) * 24)
    env = gym.make("PVBESS/Site-v0", site=task, split="test")
    starts = [env.reset(seed=seed)[1] for seed in (0, None, None)]
    assert [(at["site"], at["start"] / 24) for at in starts] == [(3, 59), (3, 90), (3, 59)]


def test_scales_come_from_the_history_alone(task_file):
    site = load_task(task_file()).sites[3]
    assert site.scales.power_kw == pytest.approx(np.sqrt(np.mean(site.load_kwh[: 59 * 24] ** 2)))


def test_one_site_may_serve_two_splits_one_after_the_other(task_file):
    text = '[train]\nsites = "homes/c.toml"\nend = 2023-02-28\n[test]\nsites = "homes/c.toml"\n'
    task = load_task(task_file(text + "start = 2023-03-01"))
    env = gym.make("PVBESS/Site-v0", site=task).unwrapped
    assert [site.clock[-1] for site in env.task.sites] == [np.datetime64("2023-02-28T23:00")]
    assert len(evaluate("idle", task).trace) == 61 * 24


def test_a_training_site_cut_from_later_months_keeps_its_age(task_file, home):
    whole = load_site(home("old", "months_in_service = 7"), {"battery.aging": True})
    text = '[train]\nsites = "homes/old.toml"\nstart = 2023-03-10'
    (site,) = load_task(task_file(text), settings={"battery.aging": True}).sites
    np.testing.assert_array_equal(site.capacity_kwh, whole.capacity_kwh[-site.steps :])
    assert site.clock[0] == np.datetime64("2023-03-10")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a*", "x*", r"\[train\] sites: 'homes/x\*.toml' matches no site file"),
        ("b.toml", "a1.toml", r"'homes/a1.toml' in \[train\] and .* overlap from 2023-02-01 to"),
        ("b.toml", "c.toml", r"\[validation\] and 'homes/c.toml' in \[test\] overlap from 2023-03"),
        ("2023-03-01", "2024-03-01", r"\[test\] start is 2024-03-01, but .* to 2023-04-30"),
        ("[test]", "[tset]", "unknown key 'tset'. Did you mean 'test'"),
        ('name = "street"', 'like = "sidney"', "like: Unknown task 'sidney'. Did you mean"),
        ('name = "street"', 'like = "sydney-demand"', "needs the demand charge 'evening'"),
        ('["homes/c.toml"]', "[]", "test.sites"),
    ],
)
def test_a_wrong_task_file_is_told_the_place_and_the_cause(task_file, old, new, message):
    with pytest.raises(InputError, match=rf"task\.toml: .*{message}"):
        load_task(task_file(STREET.replace(old, new)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"top": "step_minutes = 30"}, "steps of 60 minutes, but 'homes/c.toml' .* steps of 30"),
        ({"tariff": DEMAND.format("peak")}, r"demand charges \[\], but 'homes/c.toml' .*'peak'"),
        ({"seed": list(b"a2")}, "'homes/a2.toml' .* They have the same load"),
        ({"top": 'like = "sydney"'}, "differ in like"),
    ],
)
@pytest.mark.filterwarnings("ignore::pvbess_gym.InputWarning")
def test_sites_that_cant_share_a_task_are_named(task_file, home, change, message):
    home("c", **change)
    with pytest.raises(InputError, match=message):
        load_task(task_file())


def test_a_split_that_is_absent_is_said_to_be(task_file):
    with pytest.raises(InputError, match="task has no train sites"):
        gym.make("PVBESS/Site-v0", site=task_file('[test]\nsites = "homes/*.toml"'))


@pytest.mark.filterwarnings("ignore::pvbess_gym.InputWarning")
@pytest.mark.parametrize(
    ("like", "charges"),
    [
        ("sydney", ()),
        ("homes", ()),
        ("cambridge-demand", ("winter_part_peak", "any_time", "summer_part_peak", "summer_peak")),
    ],
)
def test_like_gives_that_tasks_observations_at_any_step(home, like, charges):
    tariff = "minimum_per_month = 3\n" + "".join(map(DEMAND.format, charges))
    path = home("own", f'like = "{like}"\nstep_minutes = 15', tariff)
    ours, theirs = (
        gym.make("PVBESS/Site-v0", site=task, split="validation").unwrapped for task in (path, like)
    )
    assert ours.observation_names == theirs.observation_names


@pytest.mark.parametrize("name", ["homes", "cambridge"])
def test_a_task_with_other_sites_no_longer_has_the_released_name(name):
    task = load_task(name)
    fewer = replace(task, sites=task.sites[-2:])
    for changed in (fewer, pickle.loads(pickle.dumps(fewer)), load_task(name, sites=[0, 1])):
        assert (changed.name, changed.builtin) == (f"{name}-v0 (changed)", False)
        assert len(changed.sites) == 2
    assert (replace(task).name, replace(task).builtin) == (f"{name}-v0", True)
    with pytest.raises(InputError, match="sites: Unknown site 'nowhere'"):
        load_task(name, sites=["nowhere"])


def test_settings_change_a_field_task_on_its_own_clock():
    """The evening charge, typed again, falls on the same steps across the clock changes."""
    part = load_task("sydney-demand").of("validation")
    months = [11, 12, 1, 2, 3, 6, 7, 8]
    charge = {"name": "evening", "price_per_kw": 2, "hours": "15:00-21:00", "months": months}
    changed = load_task(part, settings={"tariff.demand": [charge], "battery.capacity_kwh": 20})
    before, after = part.sites[0], changed.sites[0]
    np.testing.assert_array_equal(after.tariff.demand[0].active, before.tariff.demand[0].active)
    assert (after.tariff.demand[0].price_per_kw, after.battery.capacity_kwh) == (2, 20)
    assert (changed.name, changed.like) == ("sydney-demand-v0 (changed)", "sydney-demand-v0")
    assert changed.indices == part.indices
    assert len({site.scales for site in changed.sites}) == len(changed.sites)


def test_a_new_charge_is_laid_out_on_the_sites_own_bills(home):
    site = load_site(home("a1", tariff="billing_day = 15"))
    charge = {"name": "peak", "price_per_kw": 0.4, "per": "day"}
    (changed,) = load_task(site, settings={"tariff.demand": [charge]}).sites
    first_of_february = 31 * 24
    assert changed.tariff.demand[0].days_billed[first_of_february] == 31  # 15 Jan to 14 Feb
    with pytest.raises(InputError, match="billing_day can't change alone"):
        load_task(changed, settings={"tariff.billing_day": 1})


def test_a_daily_demand_price_is_cut_with_its_site(task_file, home):
    for name in ("a1", "a2", "b", "c"):
        home(name, tariff=DEMAND.format("peak") + 'per = "day"')
    site = load_task(task_file(STREET.replace("[train]", "[train]\nstart = 2023-02-01"))).sites[0]
    assert site.tariff.demand[0].days_billed[[0, -1]].tolist() == [28, 30]
