"""The observations of all a task's sites, in the rows of its `World`."""

from weakref import WeakKeyDictionary

import numpy as np

from pvbess_gym.common.arrays import Observations
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.observations.classic import observation_table
from pvbess_gym.tasks.task import Task

_tables: WeakKeyDictionary[Task, tuple[tuple[str, ...], Observations]] = WeakKeyDictionary()


def observations(task: Task) -> tuple[tuple[str, ...], Observations]:
    """The observation's names, and its table of (rows, names). They are computed once."""
    if task not in _tables:
        names, tables = zip(*map(observation_table, task.sites), strict=True)
        if len(set(names)) != 1:
            raise InputError("The sites of one task need the same observations.")
        _tables[task] = names[0], np.concatenate(tables)
    return _tables[task]


def observation_names(task: Task) -> tuple[str, ...]:
    return observations(task)[0]
