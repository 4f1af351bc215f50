"""The physics as linear constraints: the one restatement of `pvbess_gym.kernels.physics`."""

from dataclasses import dataclass

import numpy as np

from pvbess_baselines.planning.linear import Program
from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period


@dataclass(frozen=True)
class Flows:
    """(T,) each: the variables, in kWh a step, and the range that the imports can have.

    `charge` and `discharge` are on the DC side. `stored` is at the step's end, and `first` is
    the one variable for what is stored before the first step.
    """

    first: int
    charge: Ints
    discharge: Ints
    stored: Ints
    imported: Ints
    exported: Ints
    curtailed: Ints
    least_import_kwh: Floats
    most_import_kwh: Floats


def export_room_kwh(site: Site, steps: slice) -> Floats:
    limit_kwh = site.export_limit_kw * site.step_hours
    return np.where(site.tariff.sell_per_kwh[steps] < 0, 0.0, limit_kwh)


def lowest_buy(site: Site, steps: slice) -> Floats:
    """(T,) The price of an import in each step's cheapest tier."""
    buy = site.tariff.buy_per_kwh[steps]
    extras = [np.zeros(len(buy)), *(tier.extra_per_kwh[steps] for tier in site.tariff.tiers)]
    return np.asarray(buy + np.cumsum(extras, axis=0).min(axis=0))


def add_flows(
    program: Program,
    site: Site,
    period: Period,
    one_way_battery: Bools,
    one_way_grid: Bools,
) -> Flows:
    """Add the battery and the grid connection over `period`.

    At the steps that the two masks mark, a binary variable keeps the battery from charging and
    discharging at once, and the grid from importing while it exports or curtails.
    """
    steps, battery, hours = slice(*period), site.battery, site.step_hours
    net, capacity, room = (
        site.net_kwh[steps],
        site.capacity_kwh[steps],
        export_room_kwh(site, steps),
    )
    into, out_of = battery.charge_efficiency, battery.discharge_efficiency
    count, usable = len(net), capacity - battery.min_kwh
    headroom = np.maximum(site.import_limit_kw * hours - net, 0)
    most_in = np.minimum(np.minimum(battery.charge_kw * hours, usable), headroom * into)
    outlet = np.maximum(net + room, 0)
    most_out = np.minimum(np.minimum(battery.discharge_kw * hours, usable), outlet / out_of)
    highest, lowest = net + most_in / into, net - most_out * out_of
    most_import, most_surplus = np.maximum(highest, 0), np.maximum(-lowest, 0)

    charge, discharge = program.variables(count, 0, most_in), program.variables(count, 0, most_out)
    stored = program.variables(count, battery.min_kwh, capacity)
    imported = program.variables(count, 0, most_import)
    exported = program.variables(count, 0, np.minimum(most_surplus, room))
    curtailed = program.variables(count, 0, np.maximum(-net - room, 0))

    meter = (1, imported), (-1, exported), (-1, curtailed)
    program.rows(*meter, (-1 / into, charge), (out_of, discharge), lower=net, upper=net)
    earlier = site.capacity_kwh[np.maximum(np.arange(*period) - 1, 0)]
    before = np.concatenate([program.variables(1, battery.min_kwh, earlier[0]), stored[:-1]])
    balance = program.rows(
        (1, stored), (-1, before), (-1, charge), (1, discharge), lower=0, upper=0
    )

    # What a fall in capacity takes away goes before the step does anything.
    fades = np.flatnonzero(capacity < earlier)
    fall = (earlier - capacity)[fades]
    lost = program.variables(len(fades), 0, fall)
    program.extend(balance[fades], (1, lost))
    program.rows((1, before[fades]), (-1, lost), upper=capacity[fades])
    # At a negative price, being rid of energy can pay, so only the excess may go.
    if fades.size and lowest_buy(site, slice(None)).min() < 0:
        full = program.binaries(len(fades))
        program.rows((1, lost), (-fall, full), upper=0)
        program.rows((1, before[fades]), (-1, lost), (-capacity[fades], full), lower=0)

    at = np.flatnonzero(one_way_battery & (most_in > 0) & (most_out > 0))
    charging = program.binaries(len(at))
    program.rows((1, charge[at]), (-most_in[at], charging), upper=0)
    program.rows((1, discharge[at]), (most_out[at], charging), upper=most_out[at])

    at = np.flatnonzero(one_way_grid & (most_import > 0) & (most_surplus > 0))
    importing, surplus = program.binaries(len(at)), most_surplus[at]
    program.rows((1, imported[at]), (-most_import[at], importing), upper=0)
    program.rows((1, exported[at]), (1, curtailed[at]), (surplus, importing), upper=surplus)

    least_import = np.maximum(lowest, 0)
    variables = charge, discharge, stored, imported, exported, curtailed
    return Flows(int(before[0]), *variables, least_import, most_import)
