"""The two controllers that need no history."""

from pvbess_gym.agent import Briefing, Now


class Idle:
    """Never uses the battery. Its score is 0 by definition."""

    def reset(self, briefing: Briefing) -> None:
        pass

    def act(self, now: Now) -> float:
        return 0.0


class SelfConsumption:
    """Stores surplus PV, and serves the load from the battery until it is empty."""

    def reset(self, briefing: Briefing) -> None:
        pass

    def act(self, now: Now) -> float:
        return -now.net_kw
