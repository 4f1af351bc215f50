"""The settings of Stable-Baselines3's algorithms. Importing this loads no torch."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from pvbess_agents.training.recipe import Copies, Recipe, Share, Widths

Noise = Annotated[float, Field(gt=0, le=2)]
Reach = Annotated[float, Field(gt=0, le=2)]
Environments = Annotated[int, Field(ge=1, le=65_536)]
BatchSize = Annotated[int, Field(ge=2, le=2**20)]


class SB3Recipe(Recipe):
    n_envs: Environments

    @property
    def stride(self) -> int:
        return self.n_envs


class TunedRecipe(SB3Recipe):
    """What the four algorithms share, with our additions. The defaults were tuned on `homes`."""

    optional = ("cap_reach", "cap_shift", "hindsight", "paired", "pull", "standardize")

    batch_size: BatchSize
    learning_rate: PositiveFloat = 2e-3  # at the start; it falls linearly
    action: Literal["grid", "battery", "targets"] = "grid"
    # The network's output u corrects the observation `rule_action`: it adds reach·u to that action,
    # or reach·u·|u| of the grid scale to its import. With "nothing", u is the action itself.
    # For targets, it adds reach·u to `level_hint`, and cap_shift + cap_reach·u to `cap_hint`.
    correct: Literal["action", "import", "nothing"] = "import"
    reach: Reach = 0.4
    cap_reach: Reach = 0.1
    cap_shift: Annotated[float, Field(ge=-1, le=1)] = 0.0
    hidden: Widths = (64, 64)
    critic_hidden: Widths = (64, 64)
    activation: Literal["relu", "silu", "tanh"] = "relu"
    standardize: bool = False  # give each observation a mean of 0 and a deviation of 1
    discount: Share = 0.5  # for an hour, whatever the length of a step
    noise: Noise = 0.3  # the standard deviation of exploration at the start
    final_noise: Noise = 0.2  # and at the end
    shaping: bool = True  # reward what a step gained in hindsight, as `shaping/` explains
    hindsight: Literal["rule", "optimum"] = "rule"  # what it gained over
    paired: bool = False  # less what an output of 0 would have earned. It needs discount=0
    pull: NonNegativeFloat = 0.0  # a step also costs pull·u², which holds u where it has no effect
    reward_gain: PositiveFloat = 8.0
    copies: Copies = 0  # varied copies of each site to train on

    @property
    def is_paired(self) -> bool:
        """If later rewards counted, pairing would pay for states in which the rule does badly."""
        return self.paired and self.shaping and self.discount == 0


class PPORecipe(TunedRecipe):
    """The exploration noise follows its schedule, and is not learned."""

    steps: PositiveInt = 1_000_000
    n_envs: Environments = 256
    batch_size: BatchSize = 1024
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


class DDPGRecipe(TunedRecipe):
    """TD3 and SAC add to these."""

    steps: PositiveInt = 250_000
    n_envs: Environments = 128
    batch_size: BatchSize = 256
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


class PlainRecipe(SB3Recipe):
    """Stable-Baselines3 as it comes. The learning rates are its own, and so is all that is absent.

    The steps cost no less CPU time than the tuned recipes get on the field tasks.
    """

    algorithm: ClassVar[str]  # the class in Stable-Baselines3

    n_envs: Environments = 8
    action: Literal["grid", "battery", "targets"] = "battery"
    observation: Literal["raw", "features"] = "raw"
    validations: PositiveInt = 4

    @property
    def options(self) -> dict[str, Any]:
        return {} if self.observation == "features" else {"observation": self.observation}


class PlainPPO(PlainRecipe):
    algorithm = "PPO"

    steps: PositiveInt = 65_536
    learning_rate: PositiveFloat = 3e-4

    @property
    def stride(self) -> int:
        return self.n_envs * 2048  # its default `n_steps`


class PlainDDPG(PlainRecipe):
    algorithm = "DDPG"

    steps: PositiveInt = 32_000
    n_envs: Environments = 32  # it updates once for each step of them all
    learning_rate: PositiveFloat = 1e-3
    noise: Noise = 0.1  # it has no exploration by default, and its documentation's example has this


class PlainTD3(PlainDDPG):
    algorithm = "TD3"


class PlainSAC(PlainRecipe):
    algorithm = "SAC"

    steps: PositiveInt = 32_000
    n_envs: Environments = 32
    learning_rate: PositiveFloat = 3e-4
