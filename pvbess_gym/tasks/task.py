"""A task is a named set of sites: a built-in one, or a user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.kernels.world import World
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import ROLES, SPLITS
from pvbess_gym.tasks.field import SITE_COUNTS
from pvbess_gym.tasks.registry import SUITES, TASKS, full_name

CHANGED = " (changed)"


@dataclass(frozen=True, eq=False)
class Task:
    """Sites that are trained on, and scored, together.

    `dataclasses.replace(task, sites=...)` on a built-in task gives one whose name says that it is
    changed.

    Attributes:
        name: The full name, such as `homes-v0`, or the name of a user's site or task file.
        sites: The sites. Where they have roles: training, validation, then test.
        builtin: Whether this is one of the released tasks, unchanged.
    """

    name: str
    sites: tuple[Site, ...] = field(repr=False)
    builtin: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "sites", tuple(self.sites))
        if not self.sites:
            raise InputError(f"The task {self.name!r} has no sites.")
        released = self.name in TASKS and _is_released(self.name, self.sites)
        object.__setattr__(self, "builtin", released)
        if self.name in TASKS and not released:
            object.__setattr__(self, "name", self.name + CHANGED)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A field task reads its sites when they are first asked for."""
            if name != "sites" or "name" not in vars(self):
                raise AttributeError(f"'Task' object has no attribute {name!r}")
            sites = tuple(site for role in ROLES for site in self.of(role).sites)
            return vars(self).setdefault("sites", sites)

    @cached_property
    def world(self) -> World:
        return World(self.sites)

    @property
    def _is_field(self) -> bool:
        return self.builtin and TASKS[self.name].city is not None

    @cached_property
    def has_roles(self) -> bool:
        """Whether each site serves one split. Otherwise every site is split by time."""
        return self._is_field or any(site.role for site in self.sites)

    @cached_property
    def like(self) -> str | None:
        """The full name of the built-in task whose observations and shipped learners it has."""
        if self.builtin:
            return self.name
        first, origin = self.sites[0], self.name.removesuffix(CHANGED)
        if first.like or origin not in SUITES["classic"]:
            return full_name(first.like)
        charges = tuple(charge.name for charge in first.tariff.demand)
        fits = charges == TASKS[origin].charges and first.tariff.is_monthly == bool(charges)
        return origin if fits else None

    @property
    def changed(self) -> bool:
        """Whether it has other settings or sites than the task or file that it is named after."""
        return self.name.endswith(CHANGED)

    @property
    def suite(self) -> str:
        """The suite whose kind of observations it has."""
        if self.like:
            return TASKS[self.like].suite
        return "field" if self.has_roles else "classic"

    @property
    def has_demand_charges(self) -> bool:
        if self.builtin:
            return bool(TASKS[self.name].charges)
        return any(site.tariff.demand for site in self.sites)

    @property
    def default_span(self) -> str:
        """What commands score when no span is named: `test`, unless a task file has none."""
        if self.builtin:
            return "test"
        roles = [site.role.split for site in self.sites if site.role]
        return max(roles, key=ROLES.index) if roles else "all"

    @cached_property
    def only(self) -> str | None:
        """The split, if this is what `of` gave for a task with roles."""
        return None

    @cached_property
    def indices(self) -> tuple[int, ...]:
        """Each site's index in the whole task."""
        return tuple(range(len(self.sites)))

    @cached_property
    def _parts(self) -> dict[str, "Task"]:
        return {}

    def of(self, split: str) -> "Task":
        """The task under its own name, with just the sites that `split` has steps of.

        Environments and the harness work on this, so their site numbers count within it. It holds
        no reference to any other site, and a built-in task reads no other role's data for it.
        """
        if split not in SPLITS:
            raise unknown("split", split, SPLITS)
        if split in ("all", self.only) or not self.has_roles:
            return self
        if self.only:
            raise InputError(
                f"This {self.name} holds only its {self.only} sites. For its {split} sites, load "
                "the task again."
            )
        if split not in self._parts:
            self._parts[split] = self._part(split)
        return self._parts[split]

    def _part(self, split: str) -> "Task":
        if self._is_field:
            entry = TASKS[self.name]
            counts = SITE_COUNTS[str(entry.city)]
            first = sum(counts[: ROLES.index(split)])
            sites = resolve_name(f"pvbess_gym.tasks.field:{entry.builder}")(split)
            indices = tuple(range(first, first + len(sites)))
        else:
            indices = tuple(i for i, site in enumerate(self.sites) if site.periods(split))
            sites = tuple(self.sites[i] for i in indices)
        if not sites:
            raise InputError(f"{self.name} has no {split} sites.")
        return _assembled(
            self.name, self.builtin, {"sites": sites, "indices": indices, "only": split}
        )

    def with_sites(self, sites: Sequence[Site]) -> "Task":
        """A changed copy. Sites keep their indices unless some are left out."""
        kept = {"sites": tuple(sites), "only": self.only}
        indices = {"indices": self.indices} if len(sites) == len(self.sites) else {}
        return _assembled(self.name.removesuffix(CHANGED) + CHANGED, False, kept | indices)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy for another process leaves out what can be rebuilt there."""
        if self.builtin:
            return built_in, (self.name, self.only or "all")
        kept = {"sites": self.sites, "indices": self.indices, "only": self.only}
        return _assembled, (self.name, False, kept)


def _assembled(name: str, builtin: bool, values: Mapping[str, object]) -> Task:
    """A task from values that are known to be right, past the checks that read `sites`."""
    task = object.__new__(Task)
    vars(task).update(values, name=name, builtin=builtin)
    return task


@cache
def _released(name: str) -> Task:
    entry = TASKS[name]
    if entry.city:
        return _assembled(name, True, {})
    sites = resolve_name(f"pvbess_gym.tasks.classic:{entry.builder}")()
    return _assembled(name, True, {"sites": sites})


def _is_released(name: str, sites: tuple[Site, ...]) -> bool:
    city = TASKS[name].city
    if city and len(sites) != sum(SITE_COUNTS[city]):
        return False  # without reading any data
    return sites == _released(name).sites


def built_in(name: str, split: str = "all") -> Task:
    """A released task, by its full name."""
    return _released(name).of(split)
