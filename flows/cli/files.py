"""The commands for getting started: inspecting an input file, and simulating a fleet."""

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


@commands.command()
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
    with output.working():
        from tasks.readers import inspect_file
        from tasks.settings import load_formats
        from tasks.store.listing import find_file

        formats = load_formats(config, timezone)
        found = inspect_file(
            find_file(file, "FILE"), formats.timezone, formats.meter_format, formats.weather_format, out
        )

    def as_text() -> None:
        output.print_facts(found.rows())
        output.print_warnings(found.warnings)

    output.show(found.to_json(), as_json, as_text)
