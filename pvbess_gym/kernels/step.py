"""One step of any number of environments. The single environment is the case of one.

Shapes: n environments, R rows (the steps of all sites), S sites, D demand charges, F observations.
"""

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Observations
from pvbess_gym.kernels.actions import (
    DISCRETE,
    TARGETS,
    first_invalid,
    level_kwh,
    request_kwh,
    targets_kwh,
)
from pvbess_gym.kernels.bill import charge_step, open_month, wear_cost
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.intrinsics import BLOCK, copy_block, prefetch
from pvbess_gym.kernels.observation import observe_state
from pvbess_gym.kernels.physics import connect, exchange, export_room
from pvbess_gym.kernels.records import Record, Records

# Each environment is at another row, so its data is rarely in the cache. It is asked for this many
# environments early.
LOOKAHEAD = 8
CACHE_LINE = 64


@hot_kernel
def _uniform(state: Record) -> float:
    """SplitMix64. Each environment has its own stream, so its episodes don't depend on n."""
    state.random += np.uint64(0x9E3779B97F4A7C15)
    bits = state.random
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@hot_kernel
def _place(state: Record) -> tuple[np.uint64, np.uint64]:
    """Site and row. Unsigned indices need no check for counting from the end."""
    return np.uint64(state.site), np.uint64(state.row)


@hot_kernel
def _open_months(state: Record, peaks_kw: Floats) -> None:
    open_month(state.real, peaks_kw[0])
    open_month(state.idle, peaks_kw[1])


@hot_kernel
def _restart(
    settings: Record,
    plants: Records,
    steps: Records,
    episodes: Records,
    state: Record,
    peaks_kw: Floats,
) -> None:
    """Start a random episode with a random charge in training, and else the next in order."""
    if settings.training:
        index = int(_uniform(state) * len(episodes))
    else:
        index = state.next_episode % len(episodes)
        state.next_episode += 1
    episode = episodes[index]
    state.site, state.row, state.stop = episode.site, episode.start, episode.stop
    state.start, state.one_bill = episode.start, settings.one_bill
    state.stored_kwh = episode.stored_kwh
    if settings.training:
        plant, capacity_kwh = plants[episode.site], steps[episode.start].capacity_kwh
        above_kwh = _uniform(state) * (capacity_kwh - plant.min_kwh)
        if settings.action_mode == DISCRETE:
            size_kwh = level_kwh(plant.min_kwh, capacity_kwh, plant.charge_levels)
            above_kwh = int(_uniform(state) * plant.charge_levels) * size_kwh
        state.stored_kwh = min(plant.min_kwh + above_kwh, capacity_kwh)
    _open_months(state, peaks_kw)


@hot_kernel
def restart(
    settings: Records,
    plants: Records,
    steps: Records,
    episodes: Records,
    states: Records,
    peaks_kw: Floats,
    chosen: Bools,
) -> None:
    """Start a new episode in each environment that `chosen` (n,) marks."""
    for i in range(len(states)):
        if chosen[i]:
            _restart(settings[0], plants, steps, episodes, states[i], peaks_kw[i])


@hot_kernel
def _observe(
    plants: Records,
    steps: Records,
    active: Bools,
    table: Observations,
    state: Record,
    peaks_kw: Floats,
    observation: Observations,
) -> None:
    site, row = _place(state)
    first = len(observation) - BLOCK  # every site has more observations than that
    while first > 0:
        copy_block(observation, table[row], first)
        first -= BLOCK
    copy_block(observation, table[row], 0)
    observe_state(plants[site], steps[row], state, peaks_kw, active[row], observation)


@hot_kernel
def observe(
    plants: Records,
    steps: Records,
    active: Bools,
    table: Observations,
    states: Records,
    peaks_kw: Floats,
    observations: Observations,
) -> None:
    """Fill `observations` (n, F) from `table` (R, F) and each environment's state."""
    for i in range(len(states)):
        _observe(plants, steps, active, table, states[i], peaks_kw[i], observations[i])


@hot_kernel
def advance(
    settings: Records,
    plants: Records,
    steps: Records,
    active: Bools,
    hinges: Records,
    tiers: Records,
    episodes: Records,
    table: Observations,
    states: Records,
    peaks_kw: Floats,
    actions: Floats,
    outcomes: Records,
    ended: Bools,
    observations: Observations,
) -> int:
    """Take one step in each environment, and fill `outcomes`, `ended` and `observations`.

    `actions` is flat: one number for each environment, or two in the mode `TARGETS`.
    An environment whose episode had ended takes no step, and starts the next one instead.

    Returns:
        -1, or the index of an invalid action, in which case nothing has changed.
    """
    mode, rewards_saving = settings[0].action_mode, settings[0].rewards_saving
    invalid = first_invalid(mode, actions, plants[0].charge_levels)
    if invalid >= 0:
        return invalid
    for i in range(len(states)):
        soon = states[min(i + LOOKAHEAD, len(states) - 1)].row
        prefetch(steps, soon, 0)
        prefetch(steps, soon + 1, 0)
        for offset in (0, CACHE_LINE, 2 * CACHE_LINE, table.strides[0] - 1):
            prefetch(table, soon + 1, offset)
        state, outcome, peaks = states[i], outcomes[i], peaks_kw[i]
        if state.row == state.stop:
            _restart(settings[0], plants, steps, episodes, state, peaks)
            outcome.reward = outcome.cost = outcome.wear = outcome.lost_kwh = 0.0
            outcome.grid_kwh = outcome.battery_kwh = outcome.curtailed_kwh = 0.0
            outcome.stored_kwh, ended[i] = state.stored_kwh, False
            _observe(plants, steps, active, table, state, peaks, observations[i])
            continue
        site, row = _place(state)
        plant, step = plants[site], steps[row]
        held_kwh = min(state.stored_kwh, step.capacity_kwh)
        if mode == TARGETS:
            level, cap = actions[2 * i], actions[2 * i + 1]
            request = targets_kwh(level, cap, plant, step, held_kwh, peaks[0], active[row])
        else:
            request = request_kwh(mode, actions[i], plant, step)
        battery_kwh, stored_kwh, grid_kwh, curtailed_kwh = exchange(
            plant, request, held_kwh, step.capacity_kwh, step.net_kwh, step.sell_per_kwh
        )
        wear = wear_cost(held_kwh, stored_kwh, plant.wear_per_kwh)
        counted, ladder, tier = active[row], hinges[site], tiers[row]
        billed = charge_step(plant, step, grid_kwh, state.real, peaks[0], counted, ladder, tier)
        idle_kwh, _ = connect(step.net_kwh, export_room(plant.export_limit_kwh, step.sell_per_kwh))
        idle = charge_step(plant, step, idle_kwh, state.idle, peaks[1], counted, ladder, tier)
        cost = billed[0] + wear

        outcome.reward = (idle[0] - cost) / plant.reward_scale if rewards_saving else -cost
        outcome.cost, outcome.wear, outcome.lost_kwh = cost, wear, state.stored_kwh - held_kwh
        outcome.grid_kwh, outcome.battery_kwh = grid_kwh, battery_kwh
        outcome.stored_kwh, outcome.curtailed_kwh = stored_kwh, curtailed_kwh
        if step.closes_month and not state.one_bill:
            _open_months(state, peaks)
        state.stored_kwh = stored_kwh
        state.row += 1
        ended[i] = state.row == state.stop
        _observe(plants, steps, active, table, state, peaks, observations[i])
    return -1
