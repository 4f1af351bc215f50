"""Write your own agent. In this folder: pvbess bench homes --agent own_agent:SaveForThePeak"""

from pvbess_bench import evaluate
from pvbess_gym import Briefing, Now


class SaveForThePeak:
    """Stores surplus PV, and spends it only at the highest price of the next twelve hours."""

    def reset(self, briefing: Briefing) -> None:
        self.steps_ahead = round(12 / briefing.step_hours)

    def act(self, now: Now) -> float:
        """AC kW into the battery. The environment cuts it to what the battery can do."""
        dearer_soon = now.buy_ahead_per_kwh[: self.steps_ahead].max() > 1.2 * now.buy_per_kwh
        return max(-now.net_kw, 0.0) if dearer_soon else -now.net_kw


if __name__ == "__main__":
    for agent in ("self-consumption", SaveForThePeak()):
        print(evaluate(agent, "homes", span="validation"))
