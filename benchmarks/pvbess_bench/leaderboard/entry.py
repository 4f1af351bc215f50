"""The format of `entry.json`. Released versions stay readable: a change makes a new version.

Format 2 adds the costs, the validation score and the options, and stores fewer actions.

`entry.schema.json` is these models as a JSON Schema, and a test keeps the two equal.
"""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted
from pvbess_gym.common.toml import Table
from pvbess_gym.envs.options import Options

FORMAT_VERSION = 2
MAX_RUNS = 20

_PART = "[A-Za-z0-9_][A-Za-z0-9_.-]*"
_PATH = f"^{_PART}(/{_PART})*$"
_LINK = r"^https?://[!-~]+$"
_DOTTED = r"[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z_][A-Za-z0-9_]*)*"


def _inside_folder(path: str) -> str:
    if re.match(r"[/\\~]|[A-Za-z]:", path) or ".." in re.split(r"[/\\]", path):
        raise ValueError(f"{quoted(path)} leaves the entry's folder")
    if not re.fullmatch(_PATH, path):
        raise ValueError(f"{quoted(path)} may hold only letters, digits, _ . - and /")
    return path


def _web_address(link: str) -> str:
    if not re.fullmatch(_LINK, link) or not urlsplit(link).hostname:
        raise ValueError(f"{quoted(link)} must be an http:// or https:// address, in ASCII")
    return link


def _known_options(options: dict[str, Any]) -> dict[str, Any]:
    try:
        return Options.from_dict(options).to_dict()
    except InputError as error:
        raise ValueError(str(error).rstrip(".")) from error


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("it is blank")
    return text


Name = Annotated[str, Field(min_length=1, max_length=80), AfterValidator(_not_blank)]
Author = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_not_blank)]
Prose = Annotated[str, Field(min_length=1, max_length=500), AfterValidator(_not_blank)]
Link = Annotated[
    str, Field(max_length=500, json_schema_extra={"pattern": _LINK}), AfterValidator(_web_address)
]
RelativePath = Annotated[
    str, Field(max_length=200, json_schema_extra={"pattern": _PATH}), AfterValidator(_inside_folder)
]
EntryPoint = Annotated[str, Field(max_length=200, pattern=f"^{_DOTTED}:{_DOTTED}$")]
Seed = Annotated[int, Field(ge=-(2**63), lt=2**64)]
Count = Annotated[int, Field(ge=0, le=10**15)]
Seconds = Annotated[float, Field(ge=0, le=1e12)]
EnvironmentOptions = Annotated[dict[Name, bool | Count | Name], AfterValidator(_known_options)]


class _Part(Table):
    model_config = ConfigDict(use_attribute_docstrings=True)


class File(_Part):
    """A file in the entry's folder."""

    path: RelativePath
    """From the entry's folder, with / between the parts."""
    bytes: Count
    sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class Agent(_Part):
    """What took the actions."""

    kind: Literal["builtin", "weights", "code", "actions"]
    """What there is to run again. With `actions` there is nothing."""
    name: Name
    """The built-in agent's name, or else the algorithm's or the class's."""
    version: Name
    """Changes whenever the agent's actions do."""
    code: Annotated[tuple[File, ...], Field(max_length=100)] = ()
    """For the kind `code`. They are imported from a copy of the entry's folder."""


class TrainingData(_Part):
    """What the agent learned from or was tuned on, as its author declares it."""

    description: Prose
    includes_test_months: bool


class Run(_Part):
    """One seed on one task. Only `score`, `bill` and `wear` can be checked."""

    seed: Seed | None = None
    training_steps: Count | None = None
    training_seconds: Seconds | None = None
    """CPU time."""
    run_seconds: Seconds | None = None
    """The time that the task's test episodes took."""
    score: float
    bill: float
    """Summed over sites and test months."""
    wear: float
    weights: File | None = None
    """For the kind `weights`: a weight file, or an ONNX file whose name ends in .onnx."""
    entry_point: EntryPoint | None = None
    """For the kind `code`: module:Class."""


class TaskResult(_Part):
    """The runs on one task's test months."""

    task: Name
    """The full name, with its version, such as homes-v0."""
    score: float
    """The mean over the runs."""
    validation_score: float | None = None
    """The same on the validation months. From format 2 on, unless the agent ran elsewhere."""
    options: EnvironmentOptions = Field(default_factory=dict)
    """The environment's options, where they are not the defaults. From format 2 on."""
    costs: File | None = None
    """Safetensors, with a float64 tensor of (runs, months in order of time, 2) under test/SITE for
    each site, and under validation/SITE with a validation score. The two values are the bill and
    the wear. From format 2 on."""
    actions: File
    """Safetensors, with a float32 tensor of (runs, steps in order of time) under a site's name. The
    values are the AC kW asked into the battery. They cover all test steps in format 1 and for the
    kind `actions`, and otherwise the months of the week viewer."""
    runs: Annotated[tuple[Run, ...], Field(min_length=1, max_length=MAX_RUNS)]

    @property
    def files(self) -> list[File]:
        given = self.actions, self.costs, *(run.weights for run in self.runs)
        return [file for file in given if file]


class Entry(_Part):
    """An entry of the pvbess-gym leaderboard."""

    format_version: Literal[1, 2]
    name: Name
    author: Author
    link: Link | None = None
    method: Prose
    created: date
    agent: Agent
    training_data: TrainingData
    packages: Annotated[dict[Name, Name], Field(max_length=100)]
    """The versions of Python and the packages that ran the agent."""
    results: Annotated[tuple[TaskResult, ...], Field(min_length=1, max_length=100)]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        tasks = [result.task for result in self.results]
        if len(set(tasks)) < len(tasks):
            raise ValueError("results names a task twice")
        for result in self.results:
            if self.format_version > 1 and not result.costs:
                raise ValueError("each of the results needs costs")
            if self.format_version == 1 and (
                result.costs or result.options or result.validation_score is not None
            ):
                raise ValueError("format 1 has no costs, options or validation_score")
        kind, runs = self.agent.kind, [run for result in self.results for run in result.runs]
        for key, needed, present in (
            ("weights in each run", "weights", [run.weights for run in runs]),
            ("an entry_point in each run", "code", [run.entry_point for run in runs]),
            ("agent.code", "code", [self.agent.code]),
        ):
            if any(bool(value) != (kind == needed) for value in present):
                raise ValueError(f"an agent of the kind {needed!r}, and no other, has {key}")
        return self

    @property
    def files(self) -> list[File]:
        return [*(file for result in self.results for file in result.files), *self.agent.code]


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Entry.model_json_schema()}
