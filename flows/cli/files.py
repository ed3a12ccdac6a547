"""The commands for getting started: sorting and inspecting input files, and simulating a fleet."""

import dataclasses
import datetime as dt
import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import output
from flows.cli.options import (
    Days,
    Homes,
    Json,
    Seed,
    date_option,
)
from flows.cli.session import running_flows

commands = typer.Typer()

_KINDS = ("meter", "weather", "system_load", "events", "premises", "feeders", "participation")
_ZONE = typer.Option(metavar="TZ", help="The local zone, such as America/Chicago.")


@commands.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="Where its files go.")] = Path("setback-demo"),
    homes: Homes = 1493,
    days: Days = 120,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Simulate a fleet, play and settle three evening events, and plan a hot day calibrated on them."""
    with output.working():
        from tasks.studies.simulation import simulate_fleet

        fleet = simulate_fleet(folder, homes=homes, days=days, seed=seed, demo=True)
    with running_flows(fleet.config, quiet=True):
        from flows.demo import run_demo

        settlement, summary = run_demo(fleet)

    def as_text() -> None:
        output.print_summary(summary)
        if settlement:
            output.print_settlement(settlement)

    settled = settlement and settlement.model_dump(mode="json")
    output.show(summary.model_dump(mode="json") | {"settlement": settled}, as_json, as_text)


@commands.command()
def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the files go.")],
    homes: Homes = 100,
    days: Days = 365,
    seed: Seed = 0,
    end: Annotated[
        dt.date | None, date_option("--end", "The last day. [default: a hot day in August]")
    ] = None,
    truth: Annotated[
        bool, typer.Option("--truth", help="Also write the true HVAC load and response.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a simulated fleet's input files, and a setback.toml to start from."""
    with output.working():
        from tasks.studies.simulation import HOT_DAY, simulate_fleet

        fleet = simulate_fleet(folder, homes=homes, days=days, seed=seed, end=end or HOT_DAY, truth=truth)

    def as_text() -> None:
        output.say(f"Simulated {homes:,} homes for {days:,} days. Plan the last day with:")
        output.say(f"  setback run --config {shlex.quote(str(fleet.config))} --date {fleet.date}")

    output.show(dataclasses.asdict(fleet), as_json, as_text)


def _kind(text: str) -> str:
    kind = {"forecast": "weather", "load": "system_load"}.get(text.lower(), text.lower().replace("-", "_"))
    if kind not in _KINDS:
        raise typer.BadParameter(f"{text} is not a kind of input. Choose from {', '.join(_KINDS)}.")
    return kind


@commands.command()
def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="An input file, local or s3://.")],
    kind: Annotated[
        str | None,
        typer.Option(
            "--as", parser=_kind, metavar="KIND", help=f"{', '.join(_KINDS)}. [default: what it looks like]"
        ),
    ] = None,
    timezone: Annotated[str | None, _ZONE] = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write what was read here.")] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the zone and formats from here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show how a file is read, as a format table to paste into the settings."""
    with output.working():
        from tasks.onboarding.inspection import format_table
        from tasks.onboarding.kinds import KINDS
        from tasks.onboarding.sorting import inspect_file
        from tasks.settings import load_formats
        from tasks.store.listing import find_file
        from tasks.text import TextTable

        found = inspect_file(find_file(file, "FILE"), load_formats(config, timezone), kind, out)

    def as_text() -> None:
        output.print_facts(found.rows())
        output.say("\nThe first rows, as they were understood:", "bold")
        output.print_table(
            TextTable(
                KINDS[found.kind].columns,
                [
                    tuple(str(round(own, 3) if isinstance(own, float) else own) for own in row)
                    for row in found.first_rows
                ],
            )
        )
        if found.mapping:
            output.say("To pin this reading, paste into the settings:\n", "bold")
            output.print_verbatim(format_table(found.kind, found.mapping) + "\n")
        output.print_warnings(found.warnings)
        if found.others:
            output.say("\nThe file can also be read in these ways:", "bold")
        for other in found.others:
            output.print_verbatim(f"\n{other.as_choice()}")

    output.show(found.to_json(), as_json, as_text)


@commands.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that holds your files.")],
    timezone: Annotated[str, _ZONE],
    as_json: Json = False,
) -> None:
    """Sort a folder's files by what they hold, and write a setback.toml that reads them."""
    with output.working():
        from tasks.onboarding.starting import start
        from tasks.settings.loading import zone_alone

        started = start(folder, zone_alone(timezone))

    def as_text() -> None:
        taken = [(name, key.replace("_", " ")) for name, key in started.taken.items()]
        output.print_facts([*taken, *((name, f"left out. {why}") for name, why in started.left.items())])
        output.print_warnings(started.warnings)
        output.say(f"\nWrote {started.config}. Check it, and plan a day with:")
        config, date = shlex.quote(str(started.config)), started.date or "YYYY-MM-DD"
        output.say(f"  setback run --config {config} --date {date} --kw 20 --window 16:00-19:00")

    output.show(dataclasses.asdict(started), as_json, as_text)
