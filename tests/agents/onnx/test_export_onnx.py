import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

from graphs import HOTEL_WIDTH
from pvbess_agents.onnx.export import export_onnx
from pvbess_gym import InputError


class Lstm(nn.Module):
    def __init__(self, outputs):
        super().__init__()
        self.lstm, self.head = nn.LSTM(HOTEL_WIDTH, 8, 2), nn.Linear(8, outputs)

    def forward(self, observation, state):
        hidden, state = self.lstm(observation[None], state)
        return self.head(hidden[0]).tanh(), state


class Branching(nn.Module):
    def forward(self, observation):
        return observation[:, :1] if observation[0, 1] > 0 else -observation[:, :1]


def test_an_exported_lstm_follows_torch_through_an_episode(tmp_path):
    torch.manual_seed(0)
    env, module = gym.make("PVBESS/Hotel-v0", action="targets"), Lstm(2)
    state = torch.zeros(2, 1, 8), torch.zeros(2, 1, 8)
    policy = export_onnx(module, tmp_path / "p.onnx", env, state=state, algorithm="ppo", seed=4)
    assert (policy.info.task, policy.action, policy.info.seed) == ("hotel-v0", "targets", 4)
    assert module.training
    seen, _ = env.reset(seed=0)
    for _ in range(50):
        expected, state = module(torch.from_numpy(seen)[None], state)
        action = policy(seen)
        np.testing.assert_allclose(action, expected.detach()[0], atol=1e-5)
        seen, *_ = env.step(action)


@pytest.mark.parametrize(
    ("module", "wrap", "state", "cause"),
    [
        (Branching(), None, None, "nor branch in Python"),
        (nn.Linear(3, 1), None, None, "can't be exported"),
        (Lstm(1), None, (torch.ones(2, 1, 8),) * 2, "starts from zeros"),
        (nn.Linear(HOTEL_WIDTH, 1), gym.wrappers.NormalizeObservation, None, "in the module"),
    ],
)
def test_what_the_file_would_get_wrong_is_not_written(tmp_path, module, wrap, state, cause):
    env = gym.make("PVBESS/Hotel-v0")
    with pytest.raises(InputError, match=cause):
        export_onnx(module, tmp_path / "p.onnx", wrap(env) if wrap else env, state=state)
    assert not list(tmp_path.iterdir())
