"""The commands that plan days and show the plans."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import output
from flows.cli.options import Config, End, Json, Kw, Start, Window, check_range, date_option, whole_hour
from flows.cli.session import running_flows

if TYPE_CHECKING:
    from tasks.backfill import BackfillSummary

commands = typer.Typer()


@commands.command()
def run(
    date: Annotated[dt.date | None, date_option("--date", "The local day. [default: tomorrow]")] = None,
    kw: Kw = None,
    window: Window = None,
    and_settle: Annotated[
        bool, typer.Option("--settle", help="Then settle what is due, as a run without --date does.")
    ] = False,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Plan one day and publish it."""
    with running_flows(config, goal=(kw, window)) as path:
        from flows.planning import day_ahead

        summary = day_ahead(date, path, settle=and_settle, kw=kw, window=window)
    output.show(summary, as_json, lambda: output.print_summary(summary))


@commands.command()
def backfill(
    start: Start,
    end: End,
    kw: Kw = None,
    window: Window = None,
    force: Annotated[bool, typer.Option("--force", help="Also plan days that are up to date.")] = False,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Plan a range of days, skipping those that are up to date."""
    from tasks.backfill import BackfillError

    check_range(start, end)
    try:
        with running_flows(config, goal=(kw, window)) as path:
            from flows import planning

            summary = planning.backfill(start, end, path, force=force, kw=kw, window=window)
    except BackfillError as error:
        _print_backfill(error.summary, as_json)
        raise
    _print_backfill(summary, as_json)


@commands.command()
def show(
    date: Annotated[dt.date | None, date_option("--date", "A published day.")] = None,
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
        summary = require_run(store, date).summary()
        output.show(summary, as_json, lambda: output.print_summary(summary))
        return
    days = published_runs(store)

    def as_text() -> None:
        if days:
            output.print_table(days_table(days, standing_calls(read_ledger(store))))
        else:
            output.say(f"{store.url} has no published day yet. Plan one with `setback run`.")

    output.show({"days": [manifest.date for manifest in days]}, as_json, as_text)


@commands.command()
def offer(
    date: Annotated[dt.date, date_option("--date", "A published day.")],
    first: Annotated[
        int, typer.Option("--from", parser=whole_hour, metavar="HH:MM", help="The window's start.")
    ],
    stop: Annotated[
        int, typer.Option("--to", parser=whole_hour, metavar="HH:MM", help="Its end, up to 24:00.")
    ],
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Find the largest flat reduction that the fleet can hold over a window."""
    from tasks.plan.offers import offer_for
    from tasks.settings import load_settings
    from tasks.store import open_store

    result = offer_for(open_store(load_settings(config).store), date, first, stop or 24)
    output.show(result, as_json, lambda: output.say(f"{result.statement()}\n{result.basis}"))


def _print_backfill(summary: "BackfillSummary", as_json: bool) -> None:
    from tasks.publish.tables import backfill_table

    def as_text() -> None:
        output.print_table(backfill_table(summary))
        if summary.chosen:
            output.say(f"Chosen as peak days: {', '.join(map(str, summary.chosen))}. The others ask nobody.")

    output.show(summary, as_json, as_text)
