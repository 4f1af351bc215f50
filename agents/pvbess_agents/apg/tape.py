"""A record of episodes that run side by side, from which their gradient is taken."""

from typing import Any, NamedTuple

import numpy as np

from pvbess_agents.apg.observation_adjoint import classic_back, field_back, raw_back
from pvbess_agents.apg.step_adjoint import PEAKS, step_back
from pvbess_gym.common.arrays import Bools, Floats, Ints, Observations
from pvbess_gym.envs.engine import Engine
from pvbess_gym.envs.observations.table import shown_task
from pvbess_gym.kernels import records
from pvbess_gym.kernels.actions import MODES
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.records import Records
from pvbess_gym.kernels.step import FEATURES, advance

_CLASSIC, _FIELD = FEATURES["classic"], FEATURES["field"]
_MOVED = ("state_of_charge", "rule_action", "cap_hint", "peak:", "peak_margin:", "month_import")


class Recording(NamedTuple):
    """A `Tape`'s arrays and those of its engine, as kernels take them."""

    mode: int
    features: int
    import_column: int
    world: tuple[Records, Records, Bools, Records, Records]
    shown: Records
    table: Observations
    engine: tuple[Any, ...]  # the first arguments of `advance`
    now: tuple[Records, Floats]  # the engine's states and peaks
    states: Records
    peaks_kw: Floats  # (T + 1, n, D)
    observations: Observations
    actions: Floats
    flat_actions: Floats
    outcomes: Records
    lengths: Ints
    unread: tuple[Bools, Records]
    scratch: tuple[Records, Floats]


class Tape:
    """One episode in each of an engine's n environments. T is the longest that it has room for.

    Row t holds what step t started from, and what it did. The rows past an episode's length hold
    other episodes' steps, and count for nothing.

    Attributes:
        states: (T + 1, n) `STATE` records.
        observations: (T + 1, n, F)
        actions: (T, n, width)
        outcomes: (T, n) `OUTCOME` records.
        lengths: (n,) The steps of each episode.
        moved_columns: No later observation depends on the battery, or hints at an action.
    """

    def __init__(self, engine: Engine, steps: int) -> None:
        world, count, names = engine.world, engine.count, engine.names
        self.engine, charges = engine, world.active.shape[1]
        self.states: Records = np.zeros((steps + 1, count), records.STATE)
        self.observations = np.zeros((steps + 1, count, len(names)), np.float32)
        self.actions = np.zeros((steps, count, engine.width))
        self.outcomes: Records = np.zeros((steps, count), records.OUTCOME)
        self.lengths = np.zeros(count, np.int64)
        self.moved_columns = 1 + max(k for k, name in enumerate(names) if name.startswith(_MOVED))
        self.recording = Recording(
            mode=MODES[engine.action],
            features=int(engine.settings["features"][0]),
            import_column=names.index("month_import") if "month_import" in names else -1,
            world=(world.plants, world.steps, world.active, world.hinges, world.tiers),
            shown=shown_task(engine.task, engine.options).world.steps,
            table=engine.table,
            engine=engine._arguments,
            now=(engine.states, engine.peaks_kw),
            states=self.states,
            peaks_kw=np.zeros((steps + 1, count, charges)),
            observations=self.observations,
            actions=self.actions,
            flat_actions=self.actions.reshape(steps, -1),
            outcomes=self.outcomes,
            lengths=self.lengths,
            unread=(np.zeros(count, bool), np.zeros(count, records.SCENE)),
            scratch=(np.zeros(1, records.LEDGER), np.zeros(charges)),
        )

    def start(self, observations: Observations) -> None:
        """Begin at the episodes that the engine was just reset to."""
        self.observations[0] = observations
        self.lengths[:] = self.engine.states["cut"] - self.engine.states["row"]
        self._keep_state(0)

    def advance(self, t: int) -> None:
        """Take step t, whose `actions` have been filled in, with any kind of observation."""
        actions, ended = self.recording.flat_actions[t], self.recording.unread[0]
        self.engine.step(actions, self.outcomes[t], ended, self.observations[t + 1])
        self._keep_state(t + 1)

    def _keep_state(self, t: int) -> None:
        self.states[t], self.recording.peaks_kw[t] = self.engine.states, self.engine.peaks_kw[:, 0]

    @property
    def played(self) -> Bools:
        """(T + 1, n) The rows that are steps of the episodes."""
        return np.arange(len(self.states))[:, None] < self.lengths

    def blank_gradient(self) -> Floats:
        """(n, 3 + D) A `d_state` of 0 for each episode."""
        return np.zeros((self.engine.count, PEAKS + self.engine.peaks_kw.shape[-1]))


@hot_kernel
def take_step(tape: Recording, t: int) -> bool:
    """`Tape.advance` for observations without windows. Returns whether the actions were valid."""
    ended, scenes = tape.unread
    rest = tape.flat_actions[t], tape.outcomes[t], ended, tape.observations[t + 1], scenes
    invalid, (states, peaks_kw) = advance(*(tape.engine + rest)), tape.now
    for i in range(len(states)):
        tape.states[t + 1, i] = states[i]
        for d in range(peaks_kw.shape[2]):
            tape.peaks_kw[t + 1, i, d] = peaks_kw[i, 0, d]
    return invalid < 0


@hot_kernel
def steps_back(
    tape: Recording, t: int, d_costs: Floats, d_states: Floats, d_actions: Floats
) -> None:
    """Take `d_states` (n, 3 + D) back over step t, and fill `d_actions` (n, width)."""
    for i in range(len(tape.lengths)):
        d_state, d_action = d_states[i], d_actions[i]
        if t < tape.lengths[i]:
            state, peaks_kw = tape.states[t, i], tape.peaks_kw[t, i]
            action, outcome = tape.actions[t, i], tape.outcomes[t, i]
            step_back(
                tape.mode,
                tape.world,
                state,
                peaks_kw,
                action,
                outcome,
                tape.scratch,
                d_costs[i],
                d_state,
                d_action,
            )
        else:
            for k in range(len(d_state)):
                d_state[k] = 0.0
            for k in range(len(d_action)):
                d_action[k] = 0.0


@hot_kernel
def observations_back(tape: Recording, t: int, d_seen: Observations, d_states: Floats) -> None:
    """Add to `d_states` what the observations before step t pass back.

    `d_seen` (n, ...) needs only the first columns, as far as the battery can change them.
    """
    for i in range(len(tape.lengths)):
        state, seen = tape.states[t, i], tape.observations[t, i]
        plant, step = tape.world[0][state.site], tape.shown[state.row]
        if tape.features == _FIELD:
            field_back(plant, step, state, tape.peaks_kw[t, i], seen, d_seen[i], d_states[i])
        elif tape.features == _CLASSIC:
            classic_back(plant, step, state, tape.table[state.row], seen, d_seen[i], d_states[i])
        else:
            raw_back(plant, step, state, tape.import_column, seen, d_seen[i], d_states[i])
