"""One step of any number of environments. The single environment is the case of one.

Shapes: n environments, R rows (the steps of all sites), S sites, D demand charges, F observations.
Observations read `shown` in the place of `steps`. It is the same array, except under `delay`.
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
from pvbess_gym.kernels.observation import observe_field, observe_state
from pvbess_gym.kernels.physics import connect, exchange, export_room
from pvbess_gym.kernels.records import Record, Records

# Each environment is at another row, so its data is rarely in the cache. It is asked for this many
# environments early. From 4 to 16 is much the same, and more is slower.
LOOKAHEAD = 5
CACHE_LINE = 64

# Whose features a row of the table holds. `kernels.windows` completes a raw one.
_RAW, _CLASSIC, _FIELD = range(3)
FEATURES = {None: _RAW, "classic": _CLASSIC, "field": _FIELD}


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
        state.next_episode += settings.episode_stride
    episode = episodes[index]
    state.site, state.row, state.stop = episode.site, episode.start, episode.stop
    state.start, state.one_bill = episode.start, settings.one_bill
    state.cut = min(episode.stop, episode.start + settings.max_steps)
    state.stored_kwh = episode.stored_kwh
    if settings.training:
        plant, capacity_kwh = plants[episode.site], steps[episode.start].capacity_kwh
        above_kwh = _uniform(state) * (capacity_kwh - plant.min_kwh)
        if settings.action_mode == DISCRETE:
            size_kwh = level_kwh(plant.min_kwh, capacity_kwh, plant.charge_levels)
            above_kwh = int(_uniform(state) * plant.charge_levels) * size_kwh
        state.stored_kwh = min(plant.min_kwh + above_kwh, capacity_kwh)
    _open_months(state, peaks_kw)
    if state.one_bill:
        state.real.days = state.idle.days = steps[episode.start].days_billed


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
def _set_scene(plant: Record, step: Record, state: Record, scene: Record) -> None:
    scene.site = plant.index_in_task
    scene.start, scene.step = state.start - plant.first_row, state.row - plant.first_row
    scene.load_kwh, scene.pv_kwh = step.load_kwh, step.pv_kwh
    scene.buy_per_kwh, scene.sell_per_kwh = step.buy_per_kwh, step.sell_per_kwh


@hot_kernel
def _report_start(
    plants: Records, steps: Records, state: Record, outcome: Record, scene: Record
) -> None:
    """Nothing has flowed yet."""
    _set_scene(plants[state.site], steps[state.row], state, scene)
    outcome.reward = outcome.cost = outcome.wear = outcome.lost_kwh = 0.0
    outcome.grid_kwh = outcome.battery_kwh = outcome.curtailed_kwh = 0.0
    scene.load_kwh = scene.pv_kwh = 0.0
    outcome.stored_kwh = state.stored_kwh


@hot_kernel
def report_starts(
    plants: Records,
    steps: Records,
    states: Records,
    chosen: Bools,
    outcomes: Records,
    scenes: Records,
) -> None:
    """Fill `outcomes` and `scenes` for the `chosen` environments, which have just restarted."""
    for i in range(len(states)):
        if chosen[i]:
            _report_start(plants, steps, states[i], outcomes[i], scenes[i])


@hot_kernel
def _observe(
    settings: Record,
    plants: Records,
    shown: Records,
    active: Bools,
    table: Observations,
    state: Record,
    peaks_kw: Floats,
    observation: Observations,
) -> None:
    site, row = _place(state)
    first = table.shape[1] - BLOCK  # every table has more columns than that
    while first > 0:
        copy_block(observation, table[row], first)
        first -= BLOCK
    copy_block(observation, table[row], 0)
    if settings.features == _CLASSIC:
        observe_state(plants[site], shown[row], state, peaks_kw, active[row], observation)
    elif settings.features == _FIELD:
        observe_field(plants[site], shown[row], state, peaks_kw, active[row], observation)


@hot_kernel
def observe(
    settings: Records,
    plants: Records,
    shown: Records,
    active: Bools,
    table: Observations,
    states: Records,
    peaks_kw: Floats,
    observations: Observations,
) -> None:
    """Fill `observations` (n, F) from the rows of `table` and each environment's state."""
    for i in range(len(states)):
        _observe(settings[0], plants, shown, active, table, states[i], peaks_kw[i], observations[i])


@hot_kernel
def _ask_early(steps: Records, active: Bools, table: Observations, row: int) -> None:
    """Have the cache fetch what a step from `row` reads."""
    prefetch(active, row, 0)
    prefetch(steps, row, 0)
    prefetch(steps, row + 1, 0)
    prefetch(steps, row + 2, -1)
    for offset in range(0, table.strides[0], CACHE_LINE):
        prefetch(table, row + 1, offset)
    prefetch(table, row + 2, -1)


@hot_kernel
def advance(
    settings: Records,
    plants: Records,
    steps: Records,
    active: Bools,
    hinges: Records,
    tiers: Records,
    episodes: Records,
    shown: Records,
    table: Observations,
    states: Records,
    peaks_kw: Floats,
    actions: Floats,
    outcomes: Records,
    ended: Bools,
    observations: Observations,
    scenes: Records,
) -> int:
    """Take one step in each environment, and fill the last four arrays.

    `actions` is flat: one number for each environment, or two in the mode `TARGETS`.
    An environment whose episode had ended takes no step, and starts the next one instead.

    Returns:
        -1, or the index of an invalid action, in which case nothing has changed.
    """
    mode, rewards_saving = settings[0].action_mode, settings[0].rewards_saving
    invalid = first_invalid(mode, actions, plants[0].charge_levels)
    if invalid >= 0:
        return invalid
    for i in range(1, min(LOOKAHEAD, len(states))):
        _ask_early(steps, active, table, states[i].row)
    for i in range(len(states)):
        _ask_early(steps, active, table, states[min(i + LOOKAHEAD, len(states) - 1)].row)
        state, outcome, peaks = states[i], outcomes[i], peaks_kw[i]
        if state.row == state.cut:
            _restart(settings[0], plants, steps, episodes, state, peaks)
            _report_start(plants, steps, state, outcome, scenes[i])
            ended[i] = False
            _observe(settings[0], plants, shown, active, table, state, peaks, observations[i])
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
        _set_scene(plant, step, state, scenes[i])
        if step.closes_month and not state.one_bill:
            _open_months(state, peaks)
        state.stored_kwh = stored_kwh
        state.row += 1
        ended[i] = state.row == state.cut
        _observe(settings[0], plants, shown, active, table, state, peaks, observations[i])
    return -1
