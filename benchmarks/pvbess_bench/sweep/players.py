"""Agents in a form that has an `identity` for a job's key, and is made `ready` on any machine."""

from dataclasses import dataclass

from pvbess_agents.inference.policy import Policy
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness.contestants import ORACLE
from pvbess_bench.sweep.keys import digest
from pvbess_bench.sweep.user_code import UserCode


@dataclass(frozen=True)
class BuiltIn:
    """A baseline, or the oracle, whose optimum has no version."""

    name: str

    @property
    def identity(self) -> dict[str, object]:
        version = None if self.name == ORACLE else BASELINES[self.name].version
        return {"name": self.name, "version": version}

    def ready(self) -> str:
        return self.name


@dataclass(frozen=True)
class Weights:
    policy: Policy

    @property
    def identity(self) -> dict[str, object]:
        """What decides the actions, and not how long the training took."""
        info = self.policy.info
        content = self.policy.layers, info.observation_names, info.action, info.masked, info.split
        # Options stand only where there are some, which leaves the keys of other weights valid.
        options = {"options": info.options} if info.options else {}
        return {"weights_sha256": digest(content), **options}

    def ready(self) -> Policy:
        return self.policy


Player = BuiltIn | Weights | UserCode
