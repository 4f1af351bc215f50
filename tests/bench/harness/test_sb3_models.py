"""A model gets the score of a plain loop in the environment that it learned in, or none."""

import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from factories import random_site
from loops import cost_of, plain_loop, street
from pvbess_agents import export_policy, load_policy, make_sb3_env
from pvbess_bench import evaluate
from pvbess_gym import InputError, InputWarning, load_task

pytestmark = pytest.mark.filterwarnings("error::pvbess_gym.InputWarning")

SITE = load_task(random_site(3, days=9, step_minutes=60))
STREET = street()


def make_env(task=SITE, **options):
    return gym.make("PVBESS/Site-v0", site=task, **options)


def model_on(env, kind=A2C, policy="MlpPolicy", **network):
    network = {"net_arch": [8], "ortho_init": False, **network}
    return kind(policy, env, seed=0, policy_kwargs=network)


def predicting(model):
    def make_policy():
        state = None

        def policy(seen):
            nonlocal state
            if normaliser := model.get_vec_normalize_env():
                seen = normaliser.normalize_obs(seen)
            action, state = model.predict(seen, state, deterministic=True)
            return action

        return policy

    return make_policy


class Masking(gym.Wrapper):
    """A plain wrapper, which hides values in place, and only in the evening."""

    def step(self, action):
        seen, *rest = self.env.step(action)
        if rest[-1]["step"] % 24 > 17:
            seen[::2] = 0
        return seen, *rest


class Halving(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class Repeating(gym.Wrapper):
    def step(self, action):
        stepped = self.env.step(action)
        return stepped if stepped[3] else self.env.step(action)


class VecMasking(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return seen * (np.arange(seen.shape[1]) % 2), *rest


class VecHalving(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(actions / 2)

    def step_wait(self):
        return self.venv.step_wait()


class VecRewarding(VecHalving):
    def step_async(self, actions):
        self.venv.step_async(actions)

    def step_wait(self):
        seen, rewards, *rest = self.venv.step_wait()
        return seen, 3 * rewards, *rest


class Logging(gym.Wrapper):
    def __init__(self, env, file):
        super().__init__(env)
        self.file, self.steps = file, 0

    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"stored_kwh": 2.0})

    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        self.file.write(f"{reward}\n")
        self.steps += 1
        return seen, reward - 1, *rest


def vec(env):
    return DummyVecEnv([lambda: env])


def vec_loop(envs, model):
    seen, ended, cost = envs.reset(), [False], 0.0
    while not ended[0]:
        seen, _, ended, infos = envs.step(model.predict(seen, deterministic=True)[0])
        cost += infos[0]["cost"]
    return cost


@pytest.mark.parametrize(
    "wrap",
    [
        Masking,
        Halving,
        lambda env: gym.wrappers.FrameStackObservation(env, 3),
        lambda env: VecMasking(vec(env)),
        lambda env: VecHalving(vec(env)),
        lambda env: VecFrameStack(vec(env), 3),
    ],
)
def test_a_model_behind_wrappers_is_refused_or_run_through_them(wrap, tmp_path):
    model = model_on(wrap(make_env()))
    with pytest.raises(InputError, match="wrap="):
        evaluate(model, SITE)
    with pytest.raises(InputError, match="wrap="):
        export_policy(model, tmp_path / "p")
    envs = wrap(make_env(split="test"))
    expected = vec_loop(vec(envs) if isinstance(envs, gym.Env) else envs, model)
    assert cost_of(evaluate(model, SITE, wrap=wrap)) == pytest.approx(expected)


def test_repeated_actions_and_a_second_normaliser_are_noticed():
    for env in (Repeating(make_env()), VecNormalize(VecNormalize(vec(make_env())))):
        with pytest.raises(InputError, match="wrap="):
            evaluate(model_on(env), SITE)


def test_wrappers_that_log_or_change_rewards_keep_working_and_are_left_alone(tmp_path):
    with (tmp_path / "log").open("w") as file:
        logging = Logging(Monitor(make_env(), str(tmp_path / "monitor")), file)
        inner = gym.wrappers.TransformReward(logging, np.tanh)
        model = model_on(VecRewarding(VecNormalize(VecMonitor(vec(inner), str(tmp_path / "v")))))
        logs = {path: path.read_text() for path in tmp_path.iterdir()}
        cost = cost_of(evaluate(model, SITE))
        export_policy(model, tmp_path / "p")
    assert cost == pytest.approx(plain_loop(make_env(split="test"), predicting(model), 1))
    assert logging.steps == 0
    assert logs == {path: path.read_text() for path in logs}


def test_wrappers_in_other_processes_are_told_apart_too():
    harmless = SubprocVecEnv([lambda: gym.wrappers.TransformReward(make_env(), np.tanh)], "fork")
    masking = SubprocVecEnv([lambda: Masking(make_env())], "fork")
    try:
        assert evaluate(model_on(VecRewarding(harmless)), SITE).score is not None
        for envs in (masking, VecMasking(harmless)):
            with pytest.raises(InputError, match="wrap="):
                evaluate(model_on(envs), SITE)
    finally:
        harmless.close()
        masking.close()


def test_the_normaliser_is_applied_once_and_in_its_place():
    model = model_on(VecNormalize(vec(Masking(make_env())), training=False))
    model.get_env().obs_rms.mean += 0.5

    def both(env):
        envs = VecNormalize(vec(Masking(env)), training=False)
        envs.obs_rms = model.get_env().obs_rms
        return envs

    expected = pytest.approx(vec_loop(both(make_env(split="test")), model))
    assert [cost_of(evaluate(model, SITE, wrap=w)) for w in (Masking, both)] == [expected] * 2
    inside_out = model_on(VecMasking(VecNormalize(vec(make_env()))))
    with pytest.raises(InputError, match="outside its VecNormalize"):
        evaluate(inside_out, SITE, wrap=lambda env: VecMasking(vec(env)))


@pytest.mark.parametrize(("task", "episodes"), [(SITE, 1), (STREET, 4)])
def test_a_recurrent_model_gets_the_score_of_a_plain_loop(task, episodes):
    model = model_on(make_env(task), RecurrentPPO, "MlpLstmPolicy", lstm_hidden_size=4)
    expected = plain_loop(make_env(task, split="test"), predicting(model), episodes)
    assert cost_of(evaluate(model, task)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("action", "options"),
    [
        ("targets", {}),
        ("battery", {"observation": "raw", "history_hours": 6}),
        ("grid", {"delay": True, "foresight_hours": 2}),
        ("discrete", {"observation": "dict", "history_hours": 3}),
    ],
)
def test_options_go_from_the_environment_into_the_file_and_the_score(action, options, tmp_path):
    by_name = options.get("observation") == "dict"
    keys = {"norm_obs_keys": ["hour", "load_kw"]} if by_name else {}
    envs = VecNormalize(make_sb3_env(STREET, 8, action=action, **options), **keys)
    model = model_on(envs, policy="MultiInputPolicy" if by_name else "MlpPolicy")
    model.learn(40)
    export_policy(model, file := tmp_path / "p.safetensors")
    assert (load_policy(file).action, load_policy(file).info.options) == (action, options)
    env = make_env(STREET, split="test", action=action, **options)
    expected = plain_loop(env, predicting(model), 4)
    for result in (evaluate(model, STREET), evaluate(file, STREET)):
        assert cost_of(result) == pytest.approx(expected, rel=1e-5)
        assert result.marks == (("foresight", "delay") if "delay" in options else ())
        assert not result.seen_data
    for agent in (model, file):
        with pytest.raises(InputError, match=r"can't run with .*foresight_hours=5"):
            evaluate(agent, STREET, foresight_hours=5)


def test_a_model_that_learned_on_test_keeps_its_mark(tmp_path):
    model = model_on(make_env(split="test")).learn(5)
    assert evaluate(model, SITE).seen_data
    model.set_env(make_env())
    with pytest.warns(InputWarning, match="no longer has"):
        assert evaluate(model, SITE).seen_data
    model.learn(5)
    assert evaluate(model, SITE).seen_data
    assert export_policy(model, tmp_path / "p").info.split == "test"


def test_a_model_is_marked_once_it_learns_on_test_and_not_before():
    model = model_on(make_env()).learn(5)
    model.set_env(make_env(split="test"))
    with pytest.warns(InputWarning, match="later environments can't be checked"):
        assert not evaluate(model, SITE).seen_data
    assert evaluate(model.learn(5), SITE).seen_data


def test_a_loaded_model_keeps_its_action_mode_and_options(tmp_path):
    model = model_on(make_sb3_env(SITE, action="grid", delay=True)).learn(5)
    model.save(tmp_path / "m.zip")
    loaded = A2C.load(tmp_path / "m.zip", make_env())
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        result, policy = evaluate(loaded, SITE), export_policy(loaded, tmp_path / "p")
    assert (result.bill, result.marks) == (evaluate(model, SITE).bill, ("delay",))
    assert (policy.action, policy.info.options) == ("grid", {"delay": True})
    assert any("taken to have learned with action='grid'" in str(each.message) for each in told)
    with pytest.raises(InputError, match="trained with action='grid'"):
        export_policy(loaded, tmp_path / "p", env=make_env())
    assert evaluate(A2C.load(tmp_path / "m.zip"), SITE, wrap=lambda env: env).bill == result.bill


def test_a_model_that_remembers_nothing_says_so():
    model = model_on(make_env(action="grid")).learn(5)
    del model.action_space.made_for
    model.set_env(make_env())
    with pytest.warns(InputWarning, match="Its action mode, its split"):
        evaluate(model, SITE)


def test_a_changed_task_is_named_in_results_and_weights(tmp_path):
    homes = load_task("homes")
    one = replace(homes, sites=homes.sites[:1])
    policy = export_policy(model_on(make_sb3_env(one)), tmp_path / "p")
    result = evaluate(policy, one, "validation")
    assert policy.info.task == result.task == "homes-v0 (changed)"
    assert result.marks == ("changed task",)
