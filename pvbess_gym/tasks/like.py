"""`like`: a user's site that gives a built-in task's observations, so that its learners run."""

from dataclasses import replace

from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.model.site import Site
from pvbess_gym.tasks.registry import TASKS, full_name


def known_task(like: str) -> str:
    """The full name of the task that `like` names."""
    if (name := full_name(like)) is None:
        raise InputError(f"like: {unknown('task', like, [n.removesuffix('-v0') for n in TASKS])}")
    return name


def made_like(site: Site, like: str) -> Site:
    """The site, with its demand charges in the order of that task's observations."""
    name = known_task(like)
    needed, charges = TASKS[name].charges, {charge.name: charge for charge in site.tariff.demand}
    if set(needed) != set(charges):
        raise InputError(
            f"like = {like!r} needs {_spell(needed)}, since each has its own observations. Site "
            f"{site.name!r} has {_spell(tuple(charges))}. {_way_out(needed, tuple(charges))}"
        )
    if site.like == name and tuple(charges) == needed:
        return site
    tariff = replace(site.tariff, demand=tuple(charges[each] for each in needed))
    return replace(site, tariff=tariff, like=name)


def _way_out(needed: tuple[str, ...], charges: tuple[str, ...]) -> str:
    as_many = {
        name.removesuffix("-v0"): task.charges
        for name, task in TASKS.items()
        if len(task.charges) == len(charges)
    }
    if fitting := [name for name, its in as_many.items() if set(its) == set(charges)]:
        return f"Use like = {' or '.join(map(repr, fitting))}, or leave out like."
    if len(needed) == len(charges):
        return "Name them so, or leave out like."
    if as_many:
        name, its = next(iter(as_many.items()))
        return f"Use like = {name!r} with {_spell(its)}, or leave out like."
    return "No built-in task has that many, so leave out like."


def _spell(names: tuple[str, ...]) -> str:
    if not names:
        return "no demand charge"
    return f"the demand charge{'s' if len(names) > 1 else ''} {', '.join(map(repr, names))}"
