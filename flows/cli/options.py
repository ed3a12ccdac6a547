"""The options that several commands share, and the checks on them."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer


def _date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text} is not a date. Write it as YYYY-MM-DD.") from None


def whole_hour(text: str) -> int:
    from tasks.settings.window import clock_hour

    try:
        return clock_hour(text)
    except ValueError as error:
        raise typer.BadParameter(f"{error}.") from None


def date_option(name: str, text: str) -> object:
    return typer.Option(name, parser=_date, metavar="YYYY-MM-DD", help=text, show_default=False)


def check_range(first: dt.date, last: dt.date) -> None:
    """Refuse an impossible range of dates at once, before the Prefect server is started."""
    from tasks.days import date_range

    date_range(first, last)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="The settings. [default: ./setback.toml]")]
Start = Annotated[dt.date, date_option("--from", "The first day.")]
End = Annotated[dt.date, date_option("--to", "The last day, which is included.")]
Kw = Annotated[
    str | None, typer.Option("--kw", metavar="KW|max", help="A flat reduction to hold, over the file's goal.")
]
Window = Annotated[
    str | None, typer.Option(metavar="HH:MM-HH:MM|peak", help="The hours in which to hold it.")
]
Homes = Annotated[int, typer.Option(min=1, help="How many homes.")]
Days = Annotated[int, typer.Option(min=1, max=3660, help="How many days; planning needs about 30.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same fleet.")]
