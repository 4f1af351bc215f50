"""Each algorithm's recipe, and the table of its tuned values by task.

All were chosen on validation. Any of them can be replaced: `pvbess train --set NAME=VALUE`.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from pvbess_agents.training import sb3_recipes as sb3
from pvbess_agents.training.recipe import Recipe
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.tasks.registry import TASKS
from pvbess_gym.tasks.task import CHANGED, Task

Values = dict[str, Any]

RECIPES: dict[str, type[Recipe]] = {
    "ddpg": sb3.DDPGRecipe,
    "td3": sb3.TD3Recipe,
    "sac": sb3.SACRecipe,
    "ppo": sb3.PPORecipe,
    "ddpg-plain": sb3.PlainDDPG,
    "td3-plain": sb3.PlainTD3,
    "sac-plain": sb3.PlainSAC,
    "ppo-plain": sb3.PlainPPO,
}


def _off_policy(task: str, values: Values) -> dict[tuple[str, str], Values]:
    return {(algorithm, task): values for algorithm in ("ddpg", "td3", "sac")}


# Where a recipe differs from its class's defaults, by algorithm and task.
TUNED: dict[tuple[str, str], Values] = {
    # On the hotel, all that is left to gain is charging before a dull day. Correcting the action
    # explores widely while the battery is empty, and hardly at all while it follows the load.
    ("ppo", "hotel-v0"): {
        "steps": 2_000_000,
        "correct": "action",
        "reach": 1.0,
        "noise": 0.15,
        "final_noise": 0.04,
        "discount": 0.7,
    },
    **_off_policy(
        "hotel-v0", {"steps": 200_000, "correct": "action", "noise": 0.4, "discount": 0.3}
    ),
    # Under demand charges one stray hour costs hundreds of hours' gains, so exploration is gentler.
    ("ppo", "hotel-demand-v0"): {
        "steps": 2_000_000,
        "noise": 0.22,
        "final_noise": 0.07,
        "reward_gain": 1.0,
    },
    **_off_policy(
        "hotel-demand-v0",
        {
            "steps": 150_000,
            "noise": 0.25,
            "final_noise": 0.15,
            "discount": 0.9,
            "reward_gain": 0.5,
            "actor_rate": 0.03,
            "tau": 0.05,
        },
    ),
}

# Whose row serves a task that is like no other, by its suite and whether it has demand charges.
_NEAREST = {
    ("classic", False): "homes-v0",
    ("classic", True): "hotel-demand-v0",
    ("field", False): "cambridge-v0",
    ("field", True): "cambridge-demand-v0",
}
_VARIED_STEPS = 250_000  # in all copies together, so that a long site needs little more memory
_MOST_COPIES = 20


def with_recipe(algorithm: str, recipe: str) -> str:
    """The name in `RECIPES` of an algorithm with the recipe `tuned` or `plain`."""
    if recipe not in ("tuned", "plain"):
        raise unknown("recipe", recipe, ("tuned", "plain"))
    if recipe == "tuned" or algorithm not in RECIPES:
        return algorithm
    plain = f"{algorithm.removesuffix('-plain')}-plain"
    if plain not in RECIPES:
        raise InputError(f"{algorithm} has no plain recipe: it is not from Stable-Baselines3.")
    return plain


def _row(task: Task) -> str:
    """The built-in task whose tuned values this one gets."""
    origin = task.like or task.name.removesuffix(CHANGED)
    kind = task.suite, task.has_demand_charges
    if origin in TASKS and (TASKS[origin].suite, bool(TASKS[origin].charges)) == kind:
        return origin
    return _NEAREST[kind]


def _tuned(algorithm: str, task: Task) -> Values:
    values = TUNED.get((algorithm, _row(task)), {})
    if issubclass(RECIPES[algorithm], sb3.TunedRecipe):
        steps = sum(site.steps for site in task.of("train").sites)
        values = values | {"copies": max(values.get("copies", 0), _affordable_copies(steps))}
    return values


def _affordable_copies(steps: int) -> int:
    return min(_VARIED_STEPS // steps, _MOST_COPIES)


def _fitting_correction(settings: Values) -> Values:
    """What `correct` becomes where only the action is given, and whether a given one can be."""
    action, correct = settings.get("action"), settings.get("correct")
    if action == "battery":
        if correct not in (None, "nothing"):
            raise InputError(
                "action=battery needs correct=nothing, as the rule gives a grid action."
            )
        return {"correct": "nothing"}
    return {"correct": "action"} if action == "targets" else {}


def make_recipe(algorithm: str, task: Task, settings: Mapping[str, Any] | None = None) -> Recipe:
    """The tuned recipe for this kind of task, with `settings` in place of its values."""
    if algorithm not in RECIPES:
        raise unknown("algorithm", algorithm, RECIPES)
    kind, settings = RECIPES[algorithm], dict(settings or {})
    for name, value in settings.items():
        if name not in kind.model_fields:
            raise unknown(f"{algorithm} setting", name, kind.model_fields)
        if isinstance(value, bool) and kind.model_fields[name].annotation is not bool:
            raise InputError(f"The setting {name} is {value!r}, but it is not a switch.")
    if issubclass(kind, sb3.TunedRecipe):
        settings = _fitting_correction(settings) | settings
    try:
        recipe = kind(**_tuned(algorithm, task) | settings)
    except ValidationError as error:
        fault = error.errors()[0]
        name, cause = str(fault["loc"][0]), fault["msg"].replace("Input should", "it must")
        raise InputError(f"The setting {name} is {settings[name]!r}: {cause}.") from None
    if isinstance(recipe, sb3.TunedRecipe) and (recipe.action, recipe.correct) == (
        "targets",
        "import",
    ):
        raise InputError("correct=import needs action=grid. Targets take action or nothing.")
    return recipe
