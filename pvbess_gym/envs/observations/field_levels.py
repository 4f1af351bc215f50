"""Charge levels that would suit the day ahead, if it came as forecast.

Each is one pass backwards over 24 hours: the level wanted before an hour is the one wanted after
it, plus what that hour should take out, less what it can put in, within the battery's size.
Levels are shares of the usable capacity, and powers are in capacities an hour.
"""

from typing import NamedTuple

import numpy as np

from pvbess_gym.envs.observations.field_forecast import HOURS, Hourly
from pvbess_gym.kernels.compile import kernel

_EMPTY, _FULL = np.float32(0), np.float32(1)


class Ratings(NamedTuple):
    """A battery's DC power limits, its efficiencies and the price of its wear."""

    charge: np.float32
    discharge: np.float32
    charge_efficiency: np.float32
    discharge_efficiency: np.float32
    wear_per_kwh: np.float32


@kernel(fastmath=True)
def worth_holding(
    net: Hourly, buy: Hourly, sell: Hourly, value: Hourly, battery: Ratings
) -> Hourly:
    """(T,) The level up to which one more stored kWh would save more than `value` (T,)."""
    level = np.zeros(net.shape[1], np.float32)
    charge, discharge, into, out_of, wear = battery
    per_out = _FULL / out_of
    for k in range(HOURS - 1, -1, -1):
        for t in range(len(level)):
            need = min(max(net[k, t], _EMPTY) * per_out, discharge)
            surplus = min(max(-net[k, t], _EMPTY) * into, charge)
            dear, cheap = (value[t] + wear) * per_out, value[t] * into
            taken = discharge if sell[k, t] > dear else (need if buy[k, t] > dear else _EMPTY)
            put = charge if buy[k, t] < cheap else (surplus if sell[k, t] < cheap else _EMPTY)
            level[t] = min(max(level[t] + taken - put, _EMPTY), _FULL)
    return level


@kernel(fastmath=True)
def reserve(excess: Hourly, battery: Ratings) -> Hourly:
    """(T,) The level that keeps imports under a limit, which the net load passes by `excess`."""
    level = np.zeros(excess.shape[1], np.float32)
    charge, discharge, into, out_of, _ = battery
    per_out = _FULL / out_of
    for k in range(HOURS - 1, -1, -1):
        for t in range(len(level)):
            taken = min(max(excess[k, t], _EMPTY) * per_out, discharge)
            put = min(max(-excess[k, t], _EMPTY) * into, charge)
            level[t] = min(max(level[t] + taken - put, _EMPTY), _FULL)
    return level


@kernel(fastmath=True)
def highest_sum(values: Hourly) -> Hourly:
    """(T,) The most that the hours from now to any later one add up to."""
    most = np.zeros(values.shape[1], np.float32)
    for k in range(HOURS - 1, -1, -1):
        for t in range(len(most)):
            most[t] = max(most[t] + values[k, t], _EMPTY)
    return most
