"""`pvbess train`: train an agent, and score it beside the baselines."""

from pathlib import Path
from typing import Annotated

import typer


def train(
    algorithm: Annotated[str, typer.Argument(metavar="ALGO", help="apg, ddpg, td3, sac or ppo.")],
    task: Annotated[
        str,
        typer.Argument(
            metavar="TASK", help="A task such as homes or sydney, a site file or a task file."
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for weights, curve and logs.")
    ],
    recipe: Annotated[
        str,
        typer.Option(
            metavar="tuned|plain",
            help="plain is Stable-Baselines3 as it comes: raw observations, the battery action, no "
            "rule and no shaping.",
        ),
    ] = "tuned",
    seed: Annotated[int | None, typer.Option(metavar="N", help="Default: 0.")] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Environment steps. Default: the recipe's.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Replace a value of the recipe, as in learning_rate=1e-3, hidden=128,128 or "
            "action=battery. Repeat it for more.",
        ),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint in DIR.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in DIR.")] = False,
) -> None:
    """Train an agent, and score it beside the baselines."""
    import pvbess_agents
    from pvbess_agents.training.recipes import with_recipe
    from pvbess_bench.cli import training
    from pvbess_bench.harness import scoring
    from pvbess_gym.tasks.load import load_task

    values, loaded = training.parse_settings(settings or ()), load_task(task)
    algorithm, span = with_recipe(algorithm, recipe), training.scored_span(loaded)
    scoring.episodes(loaded.of(span), span)  # refuses what can't be scored, before training
    with training.showing_progress(out) as progress:
        policy = pvbess_agents.train(
            algorithm,
            loaded,
            out=out,
            seed=seed,
            steps=steps,
            settings=values,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    training.describe(policy, out)
    if not training.compare(policy, loaded, span):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(train)
