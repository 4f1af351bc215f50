"""MaskablePPO on `PVBESS/Markov-v0`, with its exact regret plotted over training.

The environment is the paper's model, so the optimal policy is known, and any other policy's value
is the solution of a linear system. No point of the curve is an estimate from rollouts.
"""

import argparse
from functools import partial

import gymnasium as gym
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import DummyVecEnv

import pvbess_gym  # noqa: F401  (registers the environments)
from pvbess_baselines import regret

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--steps", type=int, default=300_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--out", default="markov-regret.png")
options = parser.parse_args()

make = partial(gym.make, "PVBESS/Markov-v0", task="hotel", month=7, levels=(10, 6, 6))
settings = {"n_steps": 96, "batch_size": 512, "n_epochs": 4, "gamma": 0.98, "gae_lambda": 0.9}
model = MaskablePPO("MlpPolicy", DummyVecEnv([make] * 32), 3e-3, seed=options.seed, **settings)


def greedy(observations, masks):
    return model.predict(observations, action_masks=masks, deterministic=True)[0]


env, curve = make(), {}
while True:
    # The expected discounted cost above the optimal policy's, at the paper's discount of 0.999.
    result = regret(env, greedy, masked=True)
    curve[model.num_timesteps] = result.regret
    print(f"{model.num_timesteps:>7} steps: regret {result.regret:.1f}, score {result.score:.3f}")
    if model.num_timesteps >= options.steps:
        break
    model.learn(6000, reset_num_timesteps=False)

figure = Figure(figsize=(7, 4), layout="constrained")
axes = figure.subplots()
axes.semilogy(list(curve), list(curve.values()), marker=".", label="MaskablePPO")
idle = regret(env, lambda observations: [env.action_space.n // 2] * len(observations))
axes.axhline(idle.regret, color="grey", linestyle="--", label="idle battery")
axes.set(xlabel="environment steps", ylabel="exact regret (discounted cost, $)")
axes.set_title("Markov-v0, the hotel in July: cost above the optimal periodic policy")
axes.xaxis.set_major_formatter(EngFormatter(sep=""))
axes.grid(alpha=0.3, which="both")
axes.legend()
figure.savefig(options.out, dpi=120)
