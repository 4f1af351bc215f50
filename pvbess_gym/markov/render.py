"""`Markov-v0`'s recent steps, laid out as a small site so that they look like any other's."""

from typing import NamedTuple

import numpy as np

from pvbess_gym.envs.render import Frame, draw_line, draw_picture
from pvbess_gym.kernels.records import OUTCOME
from pvbess_gym.markov.mdp import Mdp
from pvbess_gym.model.battery import Battery
from pvbess_gym.model.clock import regular_clock
from pvbess_gym.model.site import Site
from pvbess_gym.model.tariff import Tariff


class Visit(NamedTuple):
    """A step taken: where from, and what it led to."""

    hour: int
    state: int
    stored_kwh: float
    grid_kwh: float
    cost: float


def draw(
    mode: str, name: str, mdp: Mdp, start: np.datetime64, now: tuple[int, int], past: list[Visit]
) -> Frame:
    """Draw the steps `past`, which led to the hour and state `now`. `start` dates the first."""
    hours, states = np.array([*(visit[:2] for visit in past), now]).T
    _, load, pv = np.unravel_index(states, mdp.levels)
    site = Site(
        name=name,
        clock=regular_clock(start, len(hours)),
        step_minutes=60,
        load_kwh=mdp.load.kw[hours, load],
        unaged_pv_kwh=mdp.pv.kw[hours, pv],
        battery=Battery(capacity_kwh=mdp.capacity_kwh, charge_kw=0, discharge_kw=0),
        tariff=Tariff(buy_per_kwh=mdp.buy_per_kwh[hours], sell_per_kwh=mdp.sell_per_kwh[hours]),
    )
    outcomes = np.zeros(len(past), OUTCOME)
    for field in Visit._fields[2:]:
        outcomes[field] = [getattr(visit, field) for visit in past]
    if mode == "ansi":
        return draw_line(site, len(past), mdp.stored_kwh.item(now[1] // mdp.joint_levels), outcomes)
    return draw_picture(site, len(past), outcomes)
