"""The commands that study a fleet or its system's peaks, and publish no plan."""

import datetime as dt
from typing import Annotated

import typer

from flows.cli import output
from flows.cli.options import Config, End, Json, Kw, Start, check_range, date_option
from flows.cli.session import running_flows
from tasks.errors import InputError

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


@commands.command()
def peaks(
    date: Annotated[dt.date | None, date_option("--date", "One day. [default: tomorrow]")] = None,
    start: Annotated[dt.date | None, date_option("--from", "The first day of a study.")] = None,
    end: Annotated[dt.date | None, date_option("--to", "Its last day, which is included.")] = None,
    kw: Kw = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Say whether to call a day to catch a billed peak, and for which hours. Or study a range of days."""
    if (start is None) != (end is None) or (date and start):
        raise InputError("Give either --date, or both --from and --to.")
    from tasks.days import day_after
    from tasks.peaks.advice import Adviser
    from tasks.peaks.study import publish_study
    from tasks.peaks.study_page import day_facts
    from tasks.settings import load_peak_settings

    settings = load_peak_settings(config, kw)
    if start and end:
        with output.working(quiet=True):
            study, page = publish_study(settings, start, end)
        output.show(study, as_json, lambda: output.print_page(page, study.path or ""))
        return
    day = date or day_after(dt.datetime.now(dt.UTC), settings.timezone)
    advice = Adviser(settings, day, day).on(day)

    def as_text() -> None:
        output.say(advice.days[0].statement(), "bold")
        output.print_table(day_facts(advice.days[0]))
        output.print_warnings(advice.warnings)
        for note in advice.notes:
            output.say(f"Note: {note}")

    output.show(advice, as_json, as_text)
