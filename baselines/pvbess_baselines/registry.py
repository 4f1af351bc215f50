"""The built-in baselines by name. A new baseline is one file and one line here."""

from pkgutil import resolve_name
from typing import NamedTuple

from pvbess_gym.agent import Agent
from pvbess_gym.common.errors import unknown


class Baseline(NamedTuple):
    """`version` goes up with any change that moves the agent's actions."""

    location: str
    version: int
    method: str


BASELINES = {
    "idle": Baseline("rules.simple:Idle", 1, "Leaves the battery alone"),
    "self-consumption": Baseline(
        "rules.simple:SelfConsumption", 1, "Stores surplus PV for the load"
    ),
    "peak-shaving": Baseline(
        "rules.peak_shaving:PeakShaving", 1, "Holds imports under a learned limit"
    ),
    "rs": Baseline("paper.rs:RuleBased", 1, "Decision tree with yesterday as the forecast"),
    "ora": Baseline("paper.ora:OneStepRollout", 1, "One-step rollout on expected load and PV"),
    "periodic-mdp": Baseline("paper.periodic_mdp:PeriodicMdp", 1, "Periodic policy iteration"),
    "periodic-mdp-plus": Baseline(
        "paper.plus.agent:PeriodicMdpPlus", 1, "Periodic policy iteration, with weeks and peaks"
    ),
    "sdp": Baseline("sdp.agent:Sdp", 2, "Stochastic dynamic programming over charge and peaks"),
    "mpc": Baseline("mpc.agent:Mpc", 2, "Best schedule for the mean forecast, every hour"),
    "scenario-mpc": Baseline("mpc.agent:ScenarioMpc", 2, "Best first move over several scenarios"),
}


def make_baseline(name: str) -> Agent:
    """A new agent, with its default settings."""
    if name not in BASELINES:
        raise unknown("baseline", name, BASELINES)
    agent: Agent = resolve_name(f"pvbess_baselines.{BASELINES[name].location}")()
    return agent
