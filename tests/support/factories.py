"""Small sites for tests."""

import numpy as np

from pvbess_gym import Battery, Site
from pvbess_gym.model.clock import minute_of_day, regular_clock
from pvbess_gym.model.tariff import DemandCharge, EnergyTier, Tariff


def battery(capacity_kwh=10.0, power_kw=5.0, efficiency=1.0, **more):
    return Battery(
        capacity_kwh=capacity_kwh,
        charge_kw=power_kw,
        discharge_kw=power_kw,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        **more,
    )


def make_site(load, pv=0.0, buy=0.2, sell=0.0, *, start="2024-01-01", step_minutes=60, **more):
    """`load` is kWh a step. `tariff` holds further fields of the tariff."""
    steps = len(load)
    prices = {"buy_per_kwh": np.broadcast_to(buy, steps), "sell_per_kwh": sell}
    return Site(
        clock=regular_clock(start, steps, step_minutes),
        step_minutes=step_minutes,
        load_kwh=load,
        unaged_pv_kwh=pv,
        tariff=Tariff(**prices, **more.pop("tariff", {})),
        **{"battery": battery(), **more},
    )


def random_site(seed, days=3, step_minutes=None):
    """A site across a month's end, with a random choice of everything that a bill can have."""
    rng = np.random.default_rng(seed)
    step_minutes = step_minutes or int(rng.choice([30, 60]))
    hours, steps = step_minutes / 60, days * 1440 // step_minutes
    start = np.datetime64("2024-02-01") - np.timedelta64(days // 2, "D")
    hour = minute_of_day(regular_clock(start, steps, step_minutes)) / 60
    evening = hour >= 16

    def sometimes(chance=0.35):
        return rng.random() < chance

    buy = 0.15 + 0.15 * evening + rng.normal(0, 0.02, steps)
    if sometimes():
        buy[rng.random(steps) < 0.04] = -0.1
    sell = [0.0, 0.05, buy, buy - 0.16, np.where(hour == 18, 0.5, 0.03)][rng.integers(5)]
    tariff = {"fixed": np.full(steps, 0.01 * sometimes())}
    if sometimes():
        tariff["published_at_minute"] = 780
    if sometimes(0.5):
        tariff["demand"] = (
            DemandCharge(name="any", active=hour >= 0, price_per_kw=1.0),
            DemandCharge(
                name="evening", active=evening, price_per_kw=2.0, tiers=((1.0, rng.uniform(0, 4)),)
            ),
        )
    if sometimes():
        extra = rng.uniform(-0.05, 0.1) + 0.03 * evening * sometimes()
        tariff["tiers"] = (EnergyTier(above_kwh=rng.uniform(5, 25), extra_per_kwh=extra),)
    if sometimes(0.2):
        tariff["minimum"] = np.full(steps, rng.uniform(0, 0.4) * hours)
    least = float(sometimes())
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    return make_site(
        (0.4 + evening + rng.exponential(0.6, steps)) * hours,
        sun * rng.uniform(1, 6, steps) * hours,
        buy,
        sell,
        start=start,
        step_minutes=step_minutes,
        tariff=tariff,
        battery=Battery(
            capacity_kwh=rng.uniform(4, 12),
            charge_kw=rng.uniform(1, 6),
            discharge_kw=rng.uniform(1, 6),
            charge_efficiency=rng.uniform(0.85, 1),
            discharge_efficiency=rng.uniform(0.85, 1),
            min_kwh=least,
            initial_kwh=least + rng.uniform(0, 2),
            wear_per_kwh=0.02 * sometimes(),
            cycle_aging=0.1 * sometimes(),
        ),
        import_limit_kw=2.5 if sometimes() else np.inf,
        export_limit_kw=rng.choice([0.0, 1.5]) if sometimes() else np.inf,
    )
