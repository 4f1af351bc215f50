from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from pvbess_bench import evaluate
from pvbess_gym import load_task
from pvbess_gym.model.splits import ROLES
from pvbess_gym.tasks.registry import SUITES, TASKS

# Idle cost, oracle cost and the score of self-consumption. They were computed apart from this
# package's tasks, on the source tables.
KNOWN = {
    ("sydney", "validation"): (5_195.45, 1_871.76, 0.759),
    ("sydney-demand", "validation"): (7_052.06, 3_521.08, 0.657),
    ("cambridge", "validation"): (676_432.32, 601_088.87, 0.562),
    ("cambridge-demand", "validation"): (519_863.09, 427_444.60, 0.242),
    ("sydney", "test"): (12_046.38, 4_729.38, 0.835),
    ("sydney-demand", "test"): (18_342.74, 9_477.33, 0.678),
    ("cambridge", "test"): (5_232_886.00, 4_582_952.17, 0.618),
    ("cambridge-demand", "test"): (2_557_612.78, 2_025_187.10, 0.256),
}


@pytest.mark.parametrize(("task", "span"), KNOWN)
def test_the_yardsticks_are_the_known_ones(task, span):
    idle, oracle, score = KNOWN[task, span]
    result = evaluate("self-consumption", task, span)
    assert sum(each.idle for each in result.yardsticks) == pytest.approx(idle, abs=0.01)
    assert sum(each.oracle for each in result.yardsticks) == pytest.approx(oracle, abs=0.01)
    assert result.score == pytest.approx(score, abs=0.001)


@pytest.mark.parametrize("name", SUITES["field"])
def test_the_roles_share_no_site_and_score_later_months(name):
    task = load_task(name)
    parts = [task.of(role) for role in ROLES]
    assert len({site.name for site in task.sites}) == 48
    assert [index for part in parts for index in part.indices] == list(range(48))
    ends = [part.sites[0].clock[-1] for part in parts]
    starts = [part.sites[0].clock[part.sites[0].role.start] for part in parts]
    assert ends[0] < starts[1] < ends[1] < starts[2]


@pytest.mark.parametrize("name", TASKS)
def test_the_registry_names_the_demand_charges(name):
    site = load_task(name).of("validation").sites[0]
    assert tuple(charge.name for charge in site.tariff.demand) == TASKS[name].charges


@pytest.mark.parametrize(
    ("name", "zone"), [("sydney", "Australia/Sydney"), ("cambridge", "Europe/London")]
)
def test_the_clock_is_the_citys_own(name, zone):
    site = load_task(name).of("train").sites[0]
    step = f"{site.step_minutes}min"
    local = pd.date_range(site.clock[0], periods=site.steps, freq=step, tz=zone)
    np.testing.assert_array_equal(site.clock, local.tz_localize(None))


def test_the_data_is_under_6_mb():
    assert sum(p.stat().st_size for p in files("pvbess_gym.tasks.data").glob("*.*")) < 6e6
