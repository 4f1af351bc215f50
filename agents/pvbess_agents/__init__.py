"""Agents that learn: training, a differentiable simulator, weight files, and inference in NumPy.

Only training, `simulate` and export need the extra `rl`. Importing this loads no torch.
"""

from pvbess_agents.apg.simulate import simulate
from pvbess_agents.inference.policy import Policy
from pvbess_agents.inference.weights import load_policy
from pvbess_agents.onnx.export import export_onnx
from pvbess_agents.onnx.policy import load_onnx
from pvbess_agents.sb3.export import export_policy
from pvbess_agents.training.train import make_sb3_env, train

__all__ = [
    "Policy",
    "export_onnx",
    "export_policy",
    "load_onnx",
    "load_policy",
    "make_sb3_env",
    "simulate",
    "train",
]
