"""The settings of each algorithm, and their tuned values for each kind of task.

All were chosen on validation months. Any of them can be replaced: `pvbess train --set NAME=VALUE`.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
)

from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.tasks.task import Task

Share = Annotated[float, Field(ge=0, le=1)]
Noise = Annotated[float, Field(gt=0, le=2)]
Widths = Annotated[
    tuple[Annotated[int, Field(ge=1, le=4096)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int) else value),
    Field(min_length=1),
]


class Recipe(BaseModel):
    """What all algorithms share."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    steps: PositiveInt  # environment steps, rounded up to whole rollouts
    n_envs: Annotated[int, Field(ge=1, le=65_536)]
    batch_size: Annotated[int, Field(ge=2, le=2**20)]
    learning_rate: PositiveFloat = 2e-3  # at the start; it falls linearly
    action: Literal["grid", "battery"] = "grid"
    # The network's output u corrects the observation `rule_action`: it adds reach·u to that action,
    # or reach·u·|u| of the grid scale to its import. With "nothing", u is the action itself.
    correct: Literal["action", "import", "nothing"] = "import"
    reach: Annotated[float, Field(gt=0, le=2)] = 0.4
    hidden: Widths = (64, 64)
    critic_hidden: Widths = (64, 64)
    activation: Literal["relu", "silu", "tanh"] = "relu"
    discount: Share = 0.5  # for an hour, whatever the length of a step
    noise: Noise = 0.3  # the standard deviation of exploration at the start
    final_noise: Noise = 0.2  # and at the end
    shaping: bool = True  # reward the gain over a rule, as `shaping.py` explains
    reward_gain: PositiveFloat = 8.0
    copies: Annotated[int, Field(ge=0, le=1000)] = 0  # varied copies of each site to train on
    validations: PositiveInt = 30  # how often the policy is tried on the validation months

    @property
    def stride(self) -> int:
        """Environment steps from one update to the next."""
        return self.n_envs


class PPORecipe(Recipe):
    """The exploration noise follows its schedule, and is not learned."""

    steps: PositiveInt = 1_000_000
    n_envs: Annotated[int, Field(ge=1, le=65_536)] = 256
    batch_size: Annotated[int, Field(ge=2, le=2**20)] = 1024
    final_noise: Noise = 0.1
    discount: Share = 0.6
    reward_gain: PositiveFloat = 5.0
    rollout_steps: Annotated[int, Field(ge=2, le=100_000)] = 24  # in each environment
    epochs: PositiveInt = 3
    gae_lambda: Share = 0.5
    clip_range: PositiveFloat = 0.2

    @property
    def stride(self) -> int:
        return self.n_envs * self.rollout_steps


class DDPGRecipe(Recipe):
    """TD3 and SAC add to these."""

    steps: PositiveInt = 250_000
    n_envs: Annotated[int, Field(ge=1, le=65_536)] = 128
    batch_size: Annotated[int, Field(ge=2, le=2**20)] = 256
    actor_rate: PositiveFloat = 0.3  # the actor's learning rate, as a share of the critic's
    actor_ramp: Annotated[float, Field(gt=0, le=1)] = 0.3  # the share of the run in which it rises
    gradient_steps: PositiveInt = 2  # after each step of all environments
    buffer_size: Annotated[int, Field(ge=1, le=10**8)] = 200_000
    warmup_steps: NonNegativeInt = 5000  # before the first update
    tau: Annotated[float, Field(gt=0, le=1)] = 0.02


class TD3Recipe(DDPGRecipe):
    target_noise: Share = 0.02


class SACRecipe(DDPGRecipe):
    """The entropy's weight is steered so that the policy's spread follows the noise schedule."""

    entropy_weight: PositiveFloat = 0.003  # at the start


RECIPES: dict[str, type[Recipe]] = {
    "ddpg": DDPGRecipe,
    "td3": TD3Recipe,
    "sac": SACRecipe,
    "ppo": PPORecipe,
}

# Under demand charges one stray hour costs hundreds of hours' gains, so exploration is gentler.
_PPO_DEMAND = {"steps": 2_000_000, "noise": 0.22, "final_noise": 0.07, "reward_gain": 1.0}
_OFF_POLICY_DEMAND = {
    "steps": 150_000,
    "noise": 0.25,
    "final_noise": 0.15,
    "discount": 0.9,
    "reward_gain": 0.5,
    "actor_rate": 0.03,
    "tau": 0.05,
}
# On the hotel, all that is left to gain is charging before a dull day. Correcting the action
# explores widely while the battery is empty, and hardly at all while it follows the load.
_PPO_HOTEL = {
    "steps": 2_000_000,
    "correct": "action",
    "reach": 1.0,
    "noise": 0.15,
    "final_noise": 0.04,
    "discount": 0.7,
}
_OFF_POLICY_HOTEL = {"steps": 200_000, "correct": "action", "noise": 0.4, "discount": 0.3}

_VARIED_STEPS = 250_000  # in all copies together, so that a long site needs little more memory
_MOST_COPIES = 20


def _tuned(algorithm: str, task: Task) -> dict[str, Any]:
    """Where this task's recipe differs from the classes' defaults, which were tuned on homes."""
    steps = sum(site.steps for site in task.sites)
    values: dict[str, Any] = {"copies": min(_VARIED_STEPS // steps, _MOST_COPIES)}
    if task.has_demand_charges:
        values |= _PPO_DEMAND if algorithm == "ppo" else _OFF_POLICY_DEMAND
    elif task.name.partition(" ")[0] == "hotel-v0":  # also as a sweep has changed it
        values |= _PPO_HOTEL if algorithm == "ppo" else _OFF_POLICY_HOTEL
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
    if (
        settings.get("action") == "battery"
        and settings.setdefault("correct", "nothing") != "nothing"
    ):
        raise InputError("action=battery needs correct=nothing, as the rule gives a grid action.")
    try:
        return kind(**_tuned(algorithm, task) | settings)
    except ValidationError as error:
        fault = error.errors()[0]
        name, cause = str(fault["loc"][0]), fault["msg"].replace("Input should", "it must")
        raise InputError(f"The setting {name} is {settings[name]!r}: {cause}.") from None
