"""The commands that run the daily schedule and maintain the store."""

import dataclasses
from typing import Annotated

import typer

from flows.cli import output
from flows.cli.options import (
    Config,
    Json,
)

commands = typer.Typer()


@commands.command()
def serve(
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="The UI's port. [default: 4200]")] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Serve the Prefect UI, the daily schedule, and deployments to plan, backfill, call and settle."""
    from flows.server.deployments import deployments, serve_deployments
    from flows.server.embedded import server_with_ui
    from tasks.settings import load_settings, settings_path
    from tasks.store import open_store

    settings = load_settings(config)
    open_store(settings.store)
    served = deployments(settings, settings_path(config))
    with server_with_ui(port) as ui:
        facts = {
            "ui": ui,
            "deployments": [deployment.full_name for deployment in served],
            "cron": settings.schedule.cron,
            "timezone": settings.timezone,
        }
        message = (
            f"Planning at {settings.schedule.cron} ({settings.timezone}). The UI is at {ui}. Ctrl-C stops."
        )
        serve_deployments(served, settings, lambda: output.show(facts, as_json, lambda: output.say(message)))


@commands.command()
def verify(config: Config = None, as_json: Json = False) -> None:
    """Check the whole store, and name each damaged or missing file with its remedy."""
    with output.working():
        from tasks.settings import load_settings
        from tasks.store.verify import verify_store

        verified = verify_store(load_settings(config).store)

    def as_text() -> None:
        for problem in verified.problems:
            output.say(problem, "red")
        output.say(verified.statement())

    output.show(verified, as_json, as_text)
    if not verified.ok:
        raise typer.Exit(1)


@commands.command()
def prune(
    older_than: Annotated[float, typer.Option(min=0, metavar="HOURS", help="Spare anything younger.")] = 24,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be removed.")] = False,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Remove abandoned runs, unused models and replaced history. Published runs stay."""
    from tasks.settings import load_settings
    from tasks.store import open_store
    from tasks.store.prune import prune_store

    pruned = prune_store(
        open_store(load_settings(config).store), older_than_hours=older_than, dry_run=dry_run
    )

    def as_text() -> None:
        for folder in (*pruned.runs, *pruned.models, *pruned.history):
            output.say(folder, "dim")
        output.say(
            f"{'Would remove' if dry_run else 'Removed'} {len(pruned.runs)} abandoned run(s), "
            f"{len(pruned.models)} set(s) of models and {len(pruned.history)} replaced input file(s) "
            f"older than {older_than:g} hours."
        )

    output.show(dataclasses.asdict(pruned), as_json, as_text)
