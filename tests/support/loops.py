"""What a user would write in the harness's place, and a small task with roles to run it on."""

from dataclasses import replace

from factories import random_site
from pvbess_gym import Task
from pvbess_gym.model.splits import Role


def street(seed=3):
    """A training site, and two test sites with over a week of history and then two bills each."""
    site = random_site(seed, days=20, step_minutes=60)
    roles = {"a": Role("train", 0), "b": Role("test", 192), "c": Role("test", 216)}
    sites = (
        replace(site, name=name, role=role, load_kwh=site.load_kwh * (1 + n / 5), scales=None)
        for n, (name, role) in enumerate(roles.items())
    )
    return Task("street", tuple(sites))


def plain_loop(env, make_policy, episodes):
    """Bill plus wear over an environment's first episodes, with a new policy for each."""
    cost = 0.0
    for episode in range(episodes):
        seen, ended, policy = env.reset(seed=None if episode else 0)[0], False, make_policy()
        while not ended:
            seen, _, _, ended, info = env.step(policy(seen))
            cost += info["cost"]
    return cost


def cost_of(result):
    return result.bill + result.wear
