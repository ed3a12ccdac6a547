"""The commands that record events and measure them."""

import datetime as dt
from typing import Annotated

import typer

from flows.cli import output
from flows.cli.options import Config, End, Json, Start, check_range, date_option
from flows.cli.session import running_flows
from tasks.errors import InputError

commands = typer.Typer()


@commands.command()
def call(
    date: Annotated[dt.date, date_option("--date", "A published day.")],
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
    output.show(entry, as_json, lambda: output.say(statement(entry)))


@commands.command()
def settle(
    date: Annotated[dt.date | None, date_option("--date", "One day.")] = None,
    start: Annotated[dt.date | None, date_option("--from", "The first day of several.")] = None,
    end: Annotated[dt.date | None, date_option("--to", "The last day, which is included.")] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Measure what events delivered, beside what was promised."""
    first, last = start or date, end or date
    if first is None or last is None or (date and (start or end)):
        raise InputError("Give either --date, or both --from and --to.")
    check_range(first, last)
    with running_flows(config) as path:
        from flows import events

        settlement = events.settle(first, last, path)
    output.show(settlement, as_json, lambda: output.print_settlement(settlement))


@commands.command()
def replay(start: Start, end: End, config: Config = None, as_json: Json = False) -> None:
    """Show what would have been promised for each past event, beside what it delivered."""
    check_range(start, end)
    with running_flows(config) as path:
        from flows import events
        from tasks.events.replay_page import replay_page

        result = events.replay(start, end, path)
    output.show(result, as_json, lambda: output.print_settlement(result, lambda: replay_page(result)))


@commands.command()
def season(
    date: Annotated[
        dt.date | None, date_option("--date", "Up to this day. [default: the latest event]")
    ] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Report the season so far: what events promised and delivered, and how often homes were asked."""
    from tasks.events.season import publish_season
    from tasks.events.season_page import season_page
    from tasks.settings import load_settings

    result = publish_season(load_settings(config), date)
    output.show(result, as_json, lambda: output.print_page(season_page(result), result.path))
