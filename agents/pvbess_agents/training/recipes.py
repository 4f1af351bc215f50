"""Each algorithm's recipe, and the table of its tuned values by task.

All were chosen on validation. Any of them can be replaced: `pvbess train --set NAME=VALUE`.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from pvbess_agents.extras import require, require_rl
from pvbess_agents.training.apg import APGRecipe
from pvbess_agents.training.recipe import Recipe
from pvbess_agents.training.sb3 import recipes as sb3
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.tasks.registry import TASKS
from pvbess_gym.tasks.task import CHANGED, Task

Values = dict[str, Any]

RECIPES: dict[str, type[Recipe]] = {
    "ddpg": sb3.DDPGRecipe,
    "td3": sb3.TD3Recipe,
    "sac": sb3.SACRecipe,
    "ppo": sb3.PPORecipe,
    "apg": APGRecipe,
    "ddpg-plain": sb3.PlainDDPG,
    "td3-plain": sb3.PlainTD3,
    "sac-plain": sb3.PlainSAC,
    "ppo-plain": sb3.PlainPPO,
}


def _off_policy(task: str, values: Values) -> dict[tuple[str, str], Values]:
    return {(algorithm, task): values for algorithm in ("ddpg", "td3", "sac")}


# On the field tasks, the network corrects the hints, and each step is judged on its own.
_FIELD = {
    "action": "targets",
    "correct": "action",
    "reach": 1.0,
    "standardize": True,
    "hindsight": "optimum",
    "paired": True,
    "discount": 0.0,
    "noise": 0.2,
    "final_noise": 0.08,
    "n_envs": 1024,
    "copies": 1,
    "validations": 5,
}
_FIELD_PPO = _FIELD | {
    "steps": 1_500_000,
    "learning_rate": 5e-3,
    "rollout_steps": 8,
    "batch_size": 2048,
    "epochs": 1,
    "critic_hidden": (4,),  # with paired rewards it has nothing to predict
    "reward_gain": 1.0,
}
_FIELD_OFF_POLICY = _FIELD | {
    "steps": 400_000,
    "batch_size": 512,
    "gradient_steps": 4,
    "buffer_size": 400_000,
    "warmup_steps": 30_000,
    "pull": 0.003,
    "reward_gain": 20.0,
}
# Under demand charges the best plan in hindsight charges at the last moment, and only if a peak
# does come. No policy can do that, so for PPO later steps count too. TD3 got worse that way.
_PPO_UNDER_PEAKS = _FIELD_PPO | {
    "steps": 1_200_000,
    "learning_rate": 2e-3,
    "paired": False,
    "discount": 0.9,
    "critic_hidden": (64, 64),
}
# Noise on the cap raises a peak for the rest of the month, so a home's cap is hardly explored.
_EVENING_PEAK = {"cap_shift": 0.03, "cap_reach": 0.03, "noise": 0.3}
_FOUR_PEAKS = {"cap_shift": -0.05, "cap_reach": 0.15, "noise": 0.3}

_APG_FIELD = {"copies": 2, "draws": 4}
# Only the grid action lets apg export, which pays under day-ahead prices.
_APG_HOMES = {"steps": 5_000_000, "action": "grid", "hinted": True}
# The gradient of a peak comes from a few days, so a run needs many more months.
_APG_PEAKS = {"steps": 40_000_000, "learning_rate": 8e-3, "cap_reach": 0.1}
_APG: dict[str, Values] = {
    "hotel-v0": {"steps": 6_000_000},
    "hotel-demand-v0": _APG_PEAKS | {"steps": 12_000_000},
    "homes-v0": _APG_HOMES,
    "homes-dynamic-v0": _APG_HOMES,
    "sydney-v0": _APG_FIELD
    | {
        "steps": 24_000_000,
        "episodes": 32,
        "hidden": (48, 32),
        "hinted": True,
        "reach": 0.5,
        "noise": 0.01,
        "pull": 1e-5,
        "weight_decay": 0.1,
    },
    "cambridge-v0": _APG_FIELD
    | {"hidden": (64, 32), "hinted": True, "reach": 0.5, "learning_rate": 0.012},
    "sydney-demand-v0": _APG_FIELD | _APG_PEAKS | {"cap_reach": 0.06, "noise": 0.06, "drift": 0.12},
    # Without the wider drift, its caps leave no room for a building whose use is rising.
    "cambridge-demand-v0": _APG_FIELD | _APG_PEAKS | {"copies": 3, "draws": 3, "drift": 0.14},
}

# Where a recipe differs from its class's defaults, by algorithm and task.
TUNED: dict[tuple[str, str], Values] = {
    **{("apg", task): values for task, values in _APG.items()},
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
    ("ppo", "sydney-v0"): _FIELD_PPO | {"final_noise": 0.05},
    ("ppo", "cambridge-v0"): _FIELD_PPO,
    ("ppo", "sydney-demand-v0"): _PPO_UNDER_PEAKS
    | _EVENING_PEAK
    | {
        "final_noise": 0.1,
        "reward_gain": 0.1,
        "n_envs": 512,
        "rollout_steps": 32,
        "gae_lambda": 0.8,
    },
    ("ppo", "cambridge-demand-v0"): _PPO_UNDER_PEAKS
    | _FOUR_PEAKS
    | {"rollout_steps": 16, "gae_lambda": 0.7},
    **_off_policy("sydney-v0", _FIELD_OFF_POLICY),
    **_off_policy("cambridge-v0", _FIELD_OFF_POLICY),
    **_off_policy(
        "sydney-demand-v0",
        _FIELD_OFF_POLICY | _EVENING_PEAK | {"final_noise": 0.15, "reward_gain": 1.0, "pull": 0.02},
    ),
    **_off_policy(
        "cambridge-demand-v0",
        _FIELD_OFF_POLICY | _FOUR_PEAKS | {"final_noise": 0.15, "reward_gain": 0.3, "pull": 0.01},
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


def require_packages(algorithm: str, purpose: str) -> None:
    """Raise `InputError` where training lacks one. Only Stable-Baselines3 needs torch."""
    if issubclass(RECIPES[algorithm], sb3.SB3Recipe):
        require_rl(purpose)
    else:
        require(purpose, "rl", "tensorboard")


def _row(task: Task) -> str:
    """The built-in task whose tuned values this one gets."""
    origin = task.like or task.name.removesuffix(CHANGED)
    kind = task.suite, task.has_demand_charges
    if origin in TASKS and (TASKS[origin].suite, bool(TASKS[origin].charges)) == kind:
        return origin
    return _NEAREST[kind]


def _tuned(algorithm: str, task: Task) -> Values:
    values = TUNED.get((algorithm, _row(task)), {})
    if "copies" in values or "copies" not in RECIPES[algorithm].model_fields:
        return values
    steps = sum(site.steps for site in task.of("train").sites)
    return values | {"copies": min(_VARIED_STEPS // steps, _MOST_COPIES)}


def _corrections(action: object, task: Task) -> tuple[str, ...]:
    """The values of `correct` that an action can take. Only the field's rule gives targets."""
    if action == "grid":
        return "import", "action", "nothing"
    return ("action", "nothing") if (action, task.suite) == ("targets", "field") else ("nothing",)


def _with_fitting_correction(values: Values, settings: Values, task: Task) -> Values:
    """A tuned `correct` gives way to a given action. A given one must fit it."""
    action = values.get("action", "grid")
    allowed = _corrections(action, task)
    if values.get("correct", "import") in allowed:
        return values
    if "correct" not in settings:
        return values | {"correct": allowed[0]}
    if values["correct"] in _corrections("grid", task):
        raise InputError(
            f"action={action} needs correct={' or '.join(allowed)}: on {task.name}, the rule that "
            f"correct={values['correct']} starts from gives another kind of action."
        )
    return values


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
    values = _tuned(algorithm, task) | settings
    if issubclass(kind, sb3.TunedRecipe):
        values = _with_fitting_correction(values, settings, task)
    try:
        return kind(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        name, cause = str(fault["loc"][0]), fault["msg"].replace("Input should", "it must")
        raise InputError(f"The setting {name} is {values[name]!r}: {cause}.") from None
