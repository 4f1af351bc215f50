"""The battery and the grid connection over one step (Eqs. 1, 4, 5 and 13).

All energies are in kWh a step. Battery energies are positive when charging, grid energies when
importing, and `net_kwh` is load less PV.
"""

from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.records import Record


@hot_kernel
def to_ac(dc_kwh: float, charge_efficiency: float, discharge_efficiency: float) -> float:
    """Eq. 5: the AC energy that changes the stored energy by `dc_kwh`."""
    return max(dc_kwh, 0.0) / charge_efficiency + min(dc_kwh, 0.0) * discharge_efficiency


@hot_kernel
def to_dc(ac_kwh: float, charge_efficiency: float, discharge_efficiency: float) -> float:
    """The inverse of `to_ac`."""
    return max(ac_kwh, 0.0) * charge_efficiency + min(ac_kwh, 0.0) / discharge_efficiency


@hot_kernel
def export_room(export_limit_kwh: float, sell_per_kwh: float) -> float:
    """The most that may be exported. Nobody pays to export: a negative price stops it."""
    return 0.0 if sell_per_kwh < 0 else export_limit_kwh


@hot_kernel
def dc_range(plant: Record, stored_kwh: float, capacity_kwh: float) -> tuple[float, float]:
    """Eq. 4: the least and the most that the stored energy can change by."""
    return (
        -min(plant.discharge_kwh, stored_kwh - plant.min_kwh),
        min(plant.charge_kwh, capacity_kwh - stored_kwh),
    )


@hot_kernel
def exchange(
    plant: Record,
    request_kwh: float,
    stored_kwh: float,
    capacity_kwh: float,
    net_kwh: float,
    sell_per_kwh: float,
) -> tuple[float, float, float, float]:
    """Cut an AC request to what the battery and the grid allow, and carry it out.

    Args:
        plant: A `PLANT` record.
        request_kwh: AC energy asked into the battery. It may be infinite.
        stored_kwh: Stored energy, between the battery's minimum and `capacity_kwh`.
        capacity_kwh: Capacity at the battery's age.
        net_kwh: Load less PV.
        sell_per_kwh: The sell price, which may forbid exports.

    Returns:
        `(battery_kwh, stored_kwh, grid_kwh, curtailed_kwh)`: the AC energy that the battery
        took, what it then holds (Eq. 1), the grid exchange (Eq. 13) and the PV thrown away.
    """
    charge, discharge = plant.charge_efficiency, plant.discharge_efficiency
    room_kwh = export_room(plant.export_limit_kwh, sell_per_kwh)
    least_dc, most_dc = dc_range(plant, stored_kwh, capacity_kwh)
    least = max(to_ac(least_dc, charge, discharge), min(0.0, -net_kwh - room_kwh))
    most = min(to_ac(most_dc, charge, discharge), max(0.0, plant.import_limit_kwh - net_kwh))
    battery_kwh = min(max(request_kwh, least), most)
    stored_kwh += to_dc(battery_kwh, charge, discharge)
    stored_kwh = min(max(stored_kwh, plant.min_kwh), capacity_kwh)  # only rounding gets past these
    grid_kwh, curtailed_kwh = connect(net_kwh + battery_kwh, room_kwh)
    return battery_kwh, stored_kwh, grid_kwh, curtailed_kwh


@hot_kernel
def connect(demand_kwh: float, export_room_kwh: float) -> tuple[float, float]:
    """`(grid_kwh, curtailed_kwh)` for a building that needs `demand_kwh`, battery included."""
    grid_kwh = max(demand_kwh, -export_room_kwh)
    return grid_kwh, grid_kwh - demand_kwh
