"""An environment's recent steps, as a line of text or as a picture."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from pvbess_gym.common.errors import unknown
from pvbess_gym.envs.engine import Engine
from pvbess_gym.kernels.records import OUTCOME, Record, Records
from pvbess_gym.model.site import Site

RENDER_MODES = ("rgb_array", "ansi")
HOURS_SHOWN = 48

Frame = NDArray[np.uint8] | str


def check_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_MODES:
        raise unknown("render mode", mode, RENDER_MODES)
    return mode


class Recorder:
    """Keeps the last outcomes of one of an engine's environments."""

    def __init__(self, engine: Engine, index: int = 0) -> None:
        self._engine, self._index = engine, index
        self._outcomes: deque[tuple[float, ...]] = deque(maxlen=HOURS_SHOWN * 60)

    def add(self, outcome: Record) -> None:
        self._outcomes.append(outcome.item())

    def clear(self) -> None:
        self._outcomes.clear()

    def draw(self, mode: str | None) -> Frame:
        position = {name: values[self._index] for name, values in self._engine.positions().items()}
        site, step = (
            self._engine.world.sites[self._engine.states["site"][self._index]],
            position["start"],
        )
        shown = HOURS_SHOWN * 60 // site.step_minutes
        outcomes = np.array(list(self._outcomes)[-shown:], dtype=OUTCOME)
        if mode == "ansi":
            return draw_line(site, step, position["stored_kwh"], outcomes)
        return draw_picture(site, step, outcomes)


def _title(site: Site, step: int) -> str:
    return str(site.clock[max(step, 0)]).replace("T", " ")


def draw_line(site: Site, step: int, stored_kwh: float, outcomes: Records) -> str:
    """The step just taken, or the start of the episode."""
    t = step - min(len(outcomes), 1)
    filled = round(10 * stored_kwh / (site.capacity_kwh[t] or 1.0))
    line = (
        f"{_title(site, t)}  [{'#' * filled:.<10}] {stored_kwh:.1f} kWh  "
        f"load {site.load_kwh[t] / site.step_hours:.2f} kW  "
        f"PV {site.pv_kwh[t] / site.step_hours:.2f} kW  buy {site.tariff.buy_per_kwh[t]:.4f}"
    )
    if len(outcomes):
        last = outcomes[-1]
        line += f"  grid {last['grid_kwh'] / site.step_hours:+.2f} kW  cost {last['cost']:.2f}"
    return line


def draw_picture(site: Site, step: int, outcomes: Records) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg  # only rendering needs it
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    figure.subplots_adjust(left=0.13, right=0.97, top=0.87, bottom=0.1)
    power, stored, price = figure.subplots(3, sharex=True, height_ratios=(2, 1, 1))
    past = slice(step - len(outcomes), step)
    edges = np.arange(-len(outcomes), 1) * site.step_hours
    series = {"load": site.load_kwh[past], "PV": site.pv_kwh[past], "grid": outcomes["grid_kwh"]}
    for (label, kwh), colour in zip(series.items(), ("0.3", "#e69f00", "#0072b2"), strict=True):
        power.stairs(kwh / site.step_hours, edges, baseline=None, label=label, color=colour)
    stored.fill_between(edges[1:], outcomes["stored_kwh"], color="#009e73", alpha=0.6)
    price.stairs(site.tariff.buy_per_kwh[past], edges, baseline=None, color="#d55e00")
    power.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    power.set(ylabel="kW")
    stored.set(ylabel="stored kWh", ylim=(0, 1.05 * (site.battery.capacity_kwh or 1.0)))
    price.set(ylabel="buy price", xlabel="hours", xlim=(-HOURS_SHOWN, 0))
    title = f"{site.name}, {_title(site, step - min(len(outcomes), 1))}"
    figure.suptitle(title, x=0.13, ha="left", parse_math=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
