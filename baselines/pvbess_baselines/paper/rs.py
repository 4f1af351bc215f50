"""`rs`: a decision tree with yesterday as the forecast, after the paper's short description.

The next 24 hours' range of buy prices is cut in thirds: off-peak, part-peak and peak. The reserve
is the charge that the dearer periods ahead will need, beyond what surplus PV brings by then.
"""

import numpy as np

from pvbess_baselines.planning.history import History
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.physics import to_ac, to_dc
from pvbess_gym.kernels.records import Record
from pvbess_gym.kernels.world import plant_record

OFF_PEAK, PEAK = 0, 2


@kernel
def _period(price: float, least: float, most: float) -> int:
    """A flat price is all peak: nothing later is dearer."""
    return min(int(3 * (price - least) / (most - least)), PEAK) if most > least else PEAK


@kernel
def _reserve_kwh(
    plant: Record, usable_kwh: float, buy: Floats, net_kwh: Floats, above_price: float
) -> float:
    """The charge to hold after step 0, for the coming deficits in dearer periods.

    Only those priced over `above_price` count, and only until this period comes round again.
    """
    least, most = buy.min(), buy.max()
    period, stop, was_dearer = _period(buy[0], least, most), 1, False
    while stop < len(buy):
        later = _period(buy[stop], least, most)
        if later < period or (later == period and was_dearer):
            break
        was_dearer, stop = later > period, stop + 1
    reserve_kwh = 0.0
    for t in range(stop - 1, 0, -1):
        dc_kwh = to_dc(-net_kwh[t], plant.charge_efficiency, plant.discharge_efficiency)
        if dc_kwh > 0:
            reserve_kwh -= min(dc_kwh, plant.charge_kwh)
        elif _period(buy[t], least, most) > period and buy[t] > above_price:
            reserve_kwh += min(-dc_kwh, plant.discharge_kwh)
        reserve_kwh = min(max(reserve_kwh, 0.0), usable_kwh)
    return reserve_kwh


@kernel
def _request_kwh(
    plant: Record, stored_kwh: float, capacity_kwh: float, sell: float, buy: Floats, net_kwh: Floats
) -> float:
    """The tree. `buy` and `net_kwh` cover 24 hours, from this step on."""
    charge, discharge = plant.charge_efficiency, plant.discharge_efficiency
    held_kwh, usable_kwh = stored_kwh - plant.min_kwh, capacity_kwh - plant.min_kwh
    wear, least, most = plant.wear_per_kwh / discharge, buy.min(), buy.max()  # wear: a kWh on AC
    if net_kwh[0] <= 0:  # store a surplus, unless selling it beats its best later use
        worth_storing = max(sell, 0.0) <= (most - wear) * charge * discharge
        request_kwh = -net_kwh[0] if worth_storing else 0.0
    elif buy[0] > wear:  # serve a deficit from what is above the reserve
        spare_kwh = max(held_kwh - _reserve_kwh(plant, usable_kwh, buy, net_kwh, buy[0]), 0.0)
        request_kwh = max(-net_kwh[0], to_ac(-spare_kwh, charge, discharge))
    else:
        request_kwh = 0.0
    if _period(buy[0], least, most) == OFF_PEAK:  # buy the part of the reserve that pays
        break_even = buy[0] / (charge * discharge) + wear
        short_kwh = _reserve_kwh(plant, usable_kwh, buy, net_kwh, break_even) - held_kwh
        if short_kwh > 0:
            request_kwh = max(request_kwh, to_ac(short_kwh, charge, discharge))
    return request_kwh


class RuleBased:
    """Keeps a reserve for the dearer hours ahead, and otherwise acts as self-consumption.

    It ignores demand charges and tiers, and never discharges in order to export.
    """

    def reset(self, briefing: Briefing) -> None:
        self._history, self._hours = History(briefing), briefing.step_hours
        self._plant = plant_record(briefing.battery, briefing.step_hours)
        self._buy = np.zeros(briefing.stop)
        self._buy[: briefing.start] = briefing.buy_per_kwh[: briefing.start]

    def act(self, now: Now) -> float:
        history, day = self._history, self._history.steps_per_day
        history.record(now)
        self._buy[now.step] = now.buy_per_kwh
        if history.too_short:
            return -now.net_kw
        yesterday = slice(now.step - day, now.step)
        net_kw = history.kw[0, yesterday] - history.kw[1, yesterday]
        net_kw[0] = now.net_kw
        buy, published = self._buy[yesterday].copy(), now.buy_ahead_per_kwh[:day]
        buy[: len(published)] = published
        request_kwh = _request_kwh(
            self._plant,
            now.stored_kwh,
            now.capacity_kwh,
            now.sell_per_kwh,
            buy,
            net_kw * self._hours,
        )
        return request_kwh / self._hours
