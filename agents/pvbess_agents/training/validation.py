"""What a policy saves on the validation months: the figure that checkpoints are chosen on."""

from typing import Any

import numpy as np

from pvbess_agents.inference.policy import Policy
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.vector import BatteryVectorEnv
from pvbess_gym.tasks.task import Task


class Validation:
    """Runs every validation episode of a task side by side, each from an empty battery."""

    def __init__(self, task: Task, action: str, **options: Any) -> None:
        task = task.of("validation")
        episodes = [
            (index, site, period)
            for index, site in zip(task.indices, task.sites, strict=True)
            for period in site.periods("validation")
        ]
        if not episodes:
            raise InputError(f"{task.name} is too short to train on: it has no validation steps.")
        self._envs = BatteryVectorEnv(
            len(episodes), task, action=action, split="validation", **options
        )
        self._starts = {
            "site": [index for index, _, _ in episodes],
            "start": [period.start for _, _, period in episodes],
        }
        self._lengths = np.array([period.stop - period.start for _, _, period in episodes])
        self._scales = np.array([site.scales.reward for _, site, _ in episodes])
        if task.has_roles:
            self._scales[:] = np.mean([site.scales.reward for site in task.sites])

    def saving(self, policy: Policy) -> float:
        """Bill plus wear with an idle battery, less the same under the policy, over all sites.

        Sites with roles may differ a hundredfold in size. As the score weighs them alike, each
        one's saving is scaled to a battery of their mean size.
        """
        observations, _ = self._envs.reset(seed=0, options=self._starts)
        returns = np.zeros(len(self._lengths))
        for step in range(self._lengths.max()):
            observations, rewards, *_ = self._envs.step(policy(observations))
            returns += rewards * (step < self._lengths)
        return float(returns @ self._scales)
