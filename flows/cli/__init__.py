"""The `setback` command. Each command imports what it needs, so that light ones start at once."""

import dataclasses
import datetime as dt
import gc
import io
import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import output as terminal
from tasks.errors import BackfillError, InputError, RunError

if TYPE_CHECKING:
    from tasks.cluster import Cluster
    from tasks.store.runs import BackfillSummary, Summary

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text} is not a date. Write it as YYYY-MM-DD.") from None


def _hour(text: str) -> int:
    if not re.fullmatch(r"([01]?\d|2[0-4])(:00)?", text):
        raise typer.BadParameter(f"{text} is not a whole hour. Write it like 16:00: plans are hourly.")
    return int(text.partition(":")[0])


def _date_option(name: str, text: str) -> object:
    return typer.Option(name, parser=_date, metavar="YYYY-MM-DD", help=text, show_default=False)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="The settings. [default: ./setback.toml]")]
Start = Annotated[dt.date, _date_option("--from", "The first day.")]
End = Annotated[dt.date, _date_option("--to", "The last day, which is included.")]
Homes = Annotated[int, typer.Option(min=1, help="How many homes.")]
Days = Annotated[int, typer.Option(min=1, max=3660, help="How many days; planning needs about 30.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same fleet.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("setback"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Plan which homes to ask for a thermostat setback tomorrow, when, and by how much."""


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="Where its files go.")] = Path("setback-demo"),
    homes: Homes = 1493,
    days: Days = 120,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Simulate a fleet, play and settle three evening events, and plan a hot day with what they taught."""
    with terminal.working():
        from tasks.studies.simulation import simulate_fleet

        fleet = simulate_fleet(folder, homes=homes, days=days, seed=seed, demo=True)
    with _prefect(fleet.config, quiet=True):
        from flows.demo import run_demo

        settlement, summary = run_demo(fleet)
    if as_json:
        settled = settlement and settlement.model_dump(mode="json")
        terminal.print_json(summary.model_dump(mode="json") | {"settlement": settled})
        return
    terminal.print_summary(summary)
    if settlement:
        terminal.print_settlement(settlement)


@app.command()
def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the files go.")],
    homes: Homes = 100,
    days: Days = 365,
    seed: Seed = 0,
    end: Annotated[
        dt.date | None, _date_option("--end", "The last day. [default: a hot day in August]")
    ] = None,
    truth: Annotated[
        bool, typer.Option("--truth", help="Also write the true HVAC load and response.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a simulated fleet's input files, and a setback.toml to start from."""
    with terminal.working():
        from tasks.studies.simulation import HOT_DAY, simulate_fleet

        fleet = simulate_fleet(folder, homes=homes, days=days, seed=seed, end=end or HOT_DAY, truth=truth)
    if as_json:
        terminal.print_json(dataclasses.asdict(fleet))
    else:
        terminal.say(f"Simulated {homes:,} homes for {days:,} days. Plan the last day with:")
        terminal.say(f"  setback run --config {shlex.quote(str(fleet.config))} --date {fleet.date}")


@app.command()
def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A meter or weather file, local or s3://.")],
    timezone: Annotated[
        str | None, typer.Option(metavar="TZ", help="The local zone, such as America/Chicago.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the complete hours here.")] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the zone and formats from here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say how a meter or weather file is read."""
    with terminal.working():
        from tasks.readers import inspect_file
        from tasks.settings import load_formats
        from tasks.store.listing import find_file

        formats = load_formats(config, timezone)
        found = inspect_file(
            find_file(file, "FILE"), formats.timezone, formats.meter_format, formats.weather_format, out
        )
    if as_json:
        terminal.print_json(found.to_json())
    else:
        terminal.print_facts(found.rows())
        for warning in found.warnings:
            terminal.say(f"Warning: {warning}", "yellow")


@app.command()
def run(
    date: Annotated[dt.date | None, _date_option("--date", "The local day. [default: tomorrow]")] = None,
    and_settle: Annotated[
        bool, typer.Option("--settle", help="Then settle what is due, as a run without --date does.")
    ] = False,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Plan one day and publish it."""
    with _prefect(config) as path:
        from flows.planning import day_ahead

        summary = day_ahead(date, path, settle=and_settle)
    _print_day(summary, as_json)


@app.command()
def backfill(
    start: Start,
    end: End,
    force: Annotated[bool, typer.Option("--force", help="Also plan days that are up to date.")] = False,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Plan a range of days, skipping those that are up to date."""
    _check_range(start, end)
    try:
        with _prefect(config) as path:
            from flows import planning

            summary = planning.backfill(start, end, path, force=force)
    except BackfillError as error:
        _print_backfill(error.summary, as_json)
        raise
    _print_backfill(summary, as_json)


@app.command()
def call(
    date: Annotated[dt.date, _date_option("--date", "A published day.")],
    run_id: Annotated[
        str | None, typer.Option("--run", metavar="ID", help="The run that was sent. [default: the latest]")
    ] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Record that the call was withdrawn.")] = False,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Record that a day's published plan was sent to thermostats."""
    from tasks.events.calls import call_day, cancel_day, statement
    from tasks.settings import load_settings

    entry = (cancel_day if cancel else call_day)(load_settings(config), date, run_id)
    if as_json:
        terminal.print_json(entry.model_dump(mode="json"))
    else:
        terminal.say(statement(entry))


@app.command()
def settle(
    date: Annotated[dt.date | None, _date_option("--date", "One day.")] = None,
    start: Annotated[dt.date | None, _date_option("--from", "The first day of several.")] = None,
    end: Annotated[dt.date | None, _date_option("--to", "The last day, which is included.")] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Measure what events delivered, beside what was promised."""
    first, last = start or date, end or date
    if first is None or last is None or (date and (start or end)):
        raise InputError("Give either --date, or both --from and --to.")
    _check_range(first, last)
    with _prefect(config) as path:
        from flows import events

        settlement = events.settle(first, last, path)
    if as_json:
        terminal.print_json(settlement.model_dump(mode="json"))
    else:
        terminal.print_settlement(settlement)


@app.command()
def season(
    date: Annotated[
        dt.date | None, _date_option("--date", "Up to this day. [default: the latest event]")
    ] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """The season so far: events promised and delivered, and how the burden fell."""
    from tasks.events.season import publish_season
    from tasks.events.season_page import season_page
    from tasks.settings import load_settings

    result = publish_season(load_settings(config), date)
    if as_json:
        terminal.print_json(result.model_dump(mode="json"))
    else:
        terminal.print_page(season_page(result), result.path)


@app.command()
def offer(
    date: Annotated[dt.date, _date_option("--date", "A published day.")],
    first: Annotated[int, typer.Option("--from", parser=_hour, metavar="HH:MM", help="The window's start.")],
    stop: Annotated[int, typer.Option("--to", parser=_hour, metavar="HH:MM", help="Its end, up to 24:00.")],
    config: Config = None,
    as_json: Json = False,
) -> None:
    """The largest flat reduction that the fleet can hold over a window."""
    from tasks.plan.offers import offer_for
    from tasks.settings import load_settings
    from tasks.store import open_store

    result = offer_for(open_store(load_settings(config).store), date, first, stop or 24)
    if as_json:
        terminal.print_json(result.model_dump(mode="json"))
    else:
        terminal.say(f"{result.statement()}\n{result.basis}")


@app.command()
def show(
    date: Annotated[dt.date | None, _date_option("--date", "A published day.")] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Print a published day's summary, or list the days."""
    from tasks.publish.tables import days_table
    from tasks.settings import load_settings
    from tasks.store import open_store
    from tasks.store.ledger import read_ledger, standing_calls
    from tasks.store.runs import published_runs, require_run

    store = open_store(load_settings(config).store)
    if date:
        _print_day(require_run(store, date).summary(), as_json)
    elif as_json:
        terminal.print_json({"days": [manifest.date for manifest in published_runs(store)]})
    elif days := published_runs(store):
        terminal.print_table(days_table(days, standing_calls(read_ledger(store))))
    else:
        terminal.say(f"{store.url} has no published day yet. Plan one with `setback run`.")


@app.command()
def sweep(
    date: Annotated[dt.date, _date_option("--date", "A published day.")],
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Cost and enrolment against effort budget and programme size, on a published day."""
    with _prefect(config, workers=False) as path:
        from flows import analysis
        from tasks.studies.sweep_page import sweep_page

        result = analysis.sweep(date, path)
    if as_json:
        terminal.print_json(result.model_dump(mode="json"))
    else:
        terminal.print_page(sweep_page(result), result.path)


@app.command()
def backtest(
    start: Start,
    end: End,
    homes: Annotated[int, typer.Option(min=1, help="Sample about this many of a larger fleet.")] = 2000,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Score load forecasts against what the meters then read, beside two baselines."""
    _check_range(start, end)
    with _prefect(config) as path:
        from flows import analysis
        from tasks.studies.backtest_page import backtest_page

        result = analysis.backtest(start, end, path, homes=homes)
    if as_json:
        terminal.print_json(result.model_dump(mode="json"))
    else:
        terminal.print_page(backtest_page(result), result.path)


@app.command()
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
        serve_deployments(
            served, settings, lambda: terminal.print_json(facts) if as_json else terminal.say(message)
        )


@app.command()
def verify(config: Config = None, as_json: Json = False) -> None:
    """Check the whole store, and name each damaged or missing file with its remedy."""
    with terminal.working():
        from tasks.settings import load_settings
        from tasks.store.verify import verify_store

        verified = verify_store(load_settings(config).store)
    if as_json:
        terminal.print_json(verified.model_dump(mode="json"))
    else:
        for problem in verified.problems:
            terminal.say(problem, "red")
        terminal.say(verified.statement())
    if not verified.ok:
        raise typer.Exit(1)


@app.command()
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
    if as_json:
        terminal.print_json(dataclasses.asdict(pruned))
        return
    for folder in (*pruned.runs, *pruned.models, *pruned.history):
        terminal.say(folder, "dim")
    terminal.say(
        f"{'Would remove' if dry_run else 'Removed'} {len(pruned.runs)} abandoned run(s), "
        f"{len(pruned.models)} set(s) of models and {len(pruned.history)} replaced input file(s) "
        f"older than {older_than:g} hours."
    )


def main() -> None:
    """Exit 2 for the user's mistakes and 1 for other failures, each with one message."""
    # The libraries make a million objects on import. Searching them for garbage, then and again on
    # the way out, would add two seconds to a command.
    gc.set_threshold(50_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale cannot write
    try:
        app()
    except Exception as error:
        from botocore.exceptions import BotoCoreError

        if not isinstance(error, InputError | RunError | OSError | BotoCoreError):
            raise
        terminal.say(f"Error: {error}", "red", terminal.err)
        mistake = (
            error.input_errors_only if isinstance(error, BackfillError) else isinstance(error, InputError)
        )
        sys.exit(2 if mistake else 1)
    finally:
        gc.freeze()


@contextmanager
def _prefect(config: Path | None, *, workers: bool = True, quiet: bool = False) -> Iterator[str]:
    """A server for a flow, its `workers`, and a quiet terminal. Yields the settings file's full path.

    The server, the workers and this process all load their libraries at the same time.
    """

    def meanwhile(stack: ExitStack) -> "Cluster":
        from tasks.cluster import cluster, preload_workers
        from tasks.settings import load_settings

        dask = load_settings(config).dask  # a typo does not wait for the server
        if workers and not dask.address:
            preload_workers("tasks.preload")
        return stack.enter_context(cluster(dask))

    # Prefect's own log, tracebacks included, still reaches the UI.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with terminal.working(quiet=quiet):
        from flows.server.embedded import server_for_run

        gc.disable()
        with server_for_run(meanwhile) as running:
            import flows.planning  # noqa: F401  (before the workers' thread imports anything)
            from tasks.settings import settings_path

            gc.freeze()
            gc.enable()
            if running and workers:
                running.start()
            yield str(settings_path(config))


def _check_range(first: dt.date, last: dt.date) -> None:
    """An impossible range is refused without the wait for a server."""
    from tasks.days import date_range

    date_range(first, last)


def _print_day(summary: "Summary", as_json: bool) -> None:
    if as_json:
        terminal.print_json(summary.model_dump(mode="json"))
    else:
        terminal.print_summary(summary)


def _print_backfill(summary: "BackfillSummary", as_json: bool) -> None:
    from tasks.publish.tables import backfill_table

    if as_json:
        terminal.print_json(summary.model_dump(mode="json"))
    else:
        terminal.print_table(backfill_table(summary))
