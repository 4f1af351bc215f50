"""Train with plain Stable-Baselines3, score the model, and save it as a weight file."""

from stable_baselines3 import PPO

from pvbess_agents import export_policy, make_sb3_env
from pvbess_bench import evaluate

envs = make_sb3_env("homes", n_envs=64, action="grid")
settings = {"n_steps": 48, "batch_size": 512, "n_epochs": 4, "learning_rate": 2e-3, "gamma": 0.97}
model = PPO("MlpPolicy", envs, policy_kwargs={"log_std_init": -1.5}, seed=0, **settings)
model.learn(200_000)
print(evaluate(model, "homes", span="validation"))
export_policy(model, "my-ppo.safetensors")  # pvbess bench homes --agent my-ppo.safetensors
