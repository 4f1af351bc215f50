"""The planners beside their code of 0.1.0, on a sample of the field suite's validation months.

The sample is two months of each task: the second of its first validation site, and the sixth of
its last. Each is an episode with a year of history, and the set-up for it is timed too.
"""

from pvbess_gym import load_task
from pvbess_gym.tasks.registry import SUITES
from speed_parts.first_release import TODAY, Episode, first_release, timing

AGENTS = ("sdp", "mpc", "scenario-mpc")


def sample() -> list[Episode]:
    episodes: list[Episode] = []
    for name in SUITES["field"]:
        sites = load_task(name).of("validation").sites
        for site, month in ((sites[0], 1), (sites[-1], 5)):
            episodes.append((site, site.periods("validation")[month]))
    return episodes


def run() -> None:
    episodes = sample()
    print("| Agent | 0.1.0, CPU s | Today, CPU s | Ratio | 0.1.0's cost | Today's cost |")
    print("|---|---:|---:|---:|---:|---:|")
    with first_release() as old_code:
        for agent in AGENTS:
            old, new = (timing(code, agent, episodes) for code in (old_code, TODAY))
            print(
                f"| `{agent}` | {old.seconds:.2f} | {new.seconds:.2f} "
                f"| {old.seconds / new.seconds:.1f} | {old.cost:,.0f} | {new.cost:,.0f} |",
                flush=True,
            )
    print(
        f"\nThe sample is {len(episodes)} validation months, two of each field task, with the "
        "set-up for each. Imports and compiling are not timed."
    )
