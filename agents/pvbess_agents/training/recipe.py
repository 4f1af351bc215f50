"""What the recipe of every algorithm has, and the kinds of value that settings take."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PositiveFloat,
    PositiveInt,
    SerializerFunctionWrapHandler,
    model_serializer,
)

Share = Annotated[float, Field(ge=0, le=1)]
Copies = Annotated[int, Field(ge=0, le=1000)]
Widths = Annotated[
    tuple[Annotated[int, Field(ge=1, le=4096)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int) else value),
    Field(min_length=1),
]


class Recipe(BaseModel):
    """The settings of one training run."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Settings that are recorded only where they are given. A sweep finds a finished job by its
    # whole recipe, so a setting that a release adds must leave the earlier recipes as they were.
    optional: ClassVar[tuple[str, ...]] = ()

    steps: PositiveInt  # environment steps, rounded up to whole strides
    learning_rate: PositiveFloat
    action: Literal["grid", "battery", "targets"]
    validations: PositiveInt = 30  # how often the policy is tried on the validation span

    @property
    def stride(self) -> int:
        """Environment steps from one update to the next."""
        raise NotImplementedError

    @property
    def options(self) -> dict[str, Any]:
        """The environment options that the policy needs, other than its action."""
        return {}

    @model_serializer(mode="wrap")
    def _recorded(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unset = set(self.optional) - self.model_fields_set
        return {name: value for name, value in dump(self).items() if name not in unset}
