"""The commands that study a fleet and publish no plan."""

import datetime as dt
from typing import Annotated

import typer

from flows.cli import output
from flows.cli.options import Config, End, Json, Start, check_range, date_option
from flows.cli.session import running_flows

commands = typer.Typer()


@commands.command()
def sweep(
    date: Annotated[dt.date, date_option("--date", "A published day.")],
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Compute cost and enrolment for a range of effort budgets and programme sizes, on a published day."""
    with running_flows(config, workers=False) as path:
        from flows import analysis
        from tasks.studies.sweep_page import sweep_page

        result = analysis.sweep(date, path)
    output.show(result, as_json, lambda: output.print_page(sweep_page(result), result.path))


@commands.command()
def backtest(
    start: Start,
    end: End,
    homes: Annotated[int, typer.Option(min=1, help="Sample about this many of a larger fleet.")] = 2000,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Score load forecasts against what the meters then read, beside two baselines."""
    check_range(start, end)
    with running_flows(config) as path:
        from flows import analysis
        from tasks.studies.backtest_page import backtest_page

        result = analysis.backtest(start, end, path, homes=homes)
    output.show(result, as_json, lambda: output.print_page(backtest_page(result), result.path))
