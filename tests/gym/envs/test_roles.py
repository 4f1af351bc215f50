"""Training on sites with roles: what an environment holds, and its episodes."""

import gc
import subprocess
import sys
from dataclasses import replace
from types import BuiltinFunctionType, FunctionType, ModuleType

import gymnasium as gym
import numpy as np
import pytest

from factories import make_site, random_site
from pvbess_agents import make_sb3_env
from pvbess_gym import DemandCharge, InputError, Site, Task, load_task
from pvbess_gym.envs.single import BatteryEnv
from pvbess_gym.envs.vector import BatteryVectorEnv
from pvbess_gym.model.splits import ROLES, Role
from pvbess_gym.tasks.registry import SUITES, TASKS

CODE = type | ModuleType | FunctionType | BuiltinFunctionType


def roles_within_reach(env):
    """Of every site that any chain of references leads to, short of code and its globals."""
    seen, waiting, roles = set(), [env], set()
    while waiting:
        value = waiting.pop()
        if id(value) not in seen and not isinstance(value, CODE):
            seen.add(id(value))
            waiting += gc.get_referents(value)
            if isinstance(value, Site) and value.role:
                roles.add(value.role.split)
    return roles


def own_task():
    sites = [replace(random_site(3, days=40), name=role, role=Role(role, 0)) for role in ROLES]
    return Task("own", sites)


@pytest.mark.parametrize("name", SUITES["field"])
def test_a_training_environment_holds_only_training_sites(name):
    whole = load_task(name)
    assert len(whole.sites) == 48
    assert roles_within_reach(whole) == set(ROLES)
    env = gym.make(TASKS[name].env_id)
    env.reset()
    assert roles_within_reach(env) == {"train"}
    for site in (whole.sites[-1].name, 47):
        with pytest.raises(InputError, match="Unknown train site"):
            env.reset(options={"site": site})
    with pytest.raises(InputError, match="holds only its train sites"):
        env.unwrapped.task.of("test")


@pytest.mark.parametrize(
    "options",
    [{}, {"observation": "raw", "delay": True}, {"settings": {"pv.scale": 2}}, {"sites": [0, 2]}],
)
def test_that_holds_for_ones_own_task_in_every_kind_of_environment(options):
    task = own_task()
    for env in (
        BatteryEnv(task, **options),
        BatteryVectorEnv(2, task, **options),
        make_sb3_env(task, 2, **options),
    ):
        env.reset()
        assert roles_within_reach(env) == {"train"}


def test_a_training_environment_opens_no_other_roles_file():
    code = """if True:
        import sys, gymnasium, pvbess_gym
        def note(event, arguments):
            if event == "open" and str(arguments[0]).endswith(".npz"):
                print(arguments[0])
        sys.addaudithook(note)
        for options in ({}, {"settings": {"battery.capacity_kwh": 20}}, {"sites": [0, 3]}):
            gymnasium.make("PVBESS/Cambridge-v0", observation="raw", **options).reset()
    """
    opened = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert opened
    assert all(path.endswith("cambridge_train.npz") for path in opened)


def test_a_choice_of_sites_may_name_other_roles_and_training_keeps_its_own():
    env = gym.make("PVBESS/Cambridge-v0", sites=[3, 47], observation="raw").unwrapped
    assert env.task.sites == (load_task("cambridge").sites[3],)
    assert roles_within_reach(env) == {"train"}


def test_a_monthly_episode_starts_on_any_day_and_lasts_a_month():
    env = gym.make("PVBESS/CambridgeDemand-v0", sites=[0]).unwrapped
    clock = env.task.sites[0].clock
    times = clock[[env.reset(seed=seed)[1]["start"] for seed in range(400)]].tolist()
    assert {(time.hour, time.minute) for time in times} == {(0, 0)}
    assert {time.day for time in times} == set(range(1, 32))
    env.reset(options={"start": "2019-02-10"})
    while not (step := env.step([0]))[3]:
        pass
    assert str(clock[step[4]["step"]]) == "2019-03-09T23:00"


def test_such_an_episode_is_one_bill_from_peaks_of_0():
    load = np.ones(24 * 80)
    load[[24 * 5, 24 * 20, 24 * 35]] = 9, 4, 6  # before it, in January and in February
    charge = DemandCharge(name="any", active=load > 0, price_per_kw=10)
    site = make_site(load, buy=0.0, tariff={"demand": (charge,)}, role=Role("train", 0))
    env = gym.make("PVBESS/Site-v0", site=site, reward="cost")
    env.reset(options={"start": "2024-01-15"})
    steps = [env.step([0]) for _ in range(31 * 24)]
    assert steps[-1][3]
    assert -sum(step[1] for step in steps) == 6 * 10
