"""What screening left out: as a summary, as warnings, and as a table for the metering team."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from scheduling.thermal import RECENT_HOURS
from tasks.days import HOUR, Span, instant
from tasks.screening.doubts import EVERY_METER, within
from tasks.screening.series import Floats, mean, quantile
from tasks.settings.screening import Check
from tasks.store.quality import LeftOut
from tasks.text import TextTable

TABLE = "data_quality"
_MEANINGS = {
    Check.ESTIMATED: "marked as estimates, which are no evidence of use or of an event",
    Check.IMPOSSIBLE: "beyond what a home can draw, like an error code or a wrong unit",
    Check.CODE: "a value that many meters share or that fills a register, like an error code",
    Check.SPIKE: "far outside the values around them, like an error code",
    Check.STUCK: "stuck at one repeated value",
    Check.INTERPOLATED: "on a straight line, like a gap that was filled in",
    Check.ZERO: "exactly zero, like a missing value",
    Check.DEAD: "zero for a day or more, as from a dead meter or a long outage",
    Check.COPIED: "copied or averaged from earlier days, like an estimate that is not marked",
    Check.COUNTER: "cumulative, like a counter that restarts each day or month",
    Check.CATCH_UP: "holding the energy of the gap before them",
    Check.NEGATIVE: "negative where no solar export explains it, as if the sign were reversed",
    Check.SLIP: "suddenly on another scale, as if the unit or multiplier were wrong",
    Check.FEED_SLIP: "on another scale in nearly all homes, as if a file's unit were wrong",
    Check.CLOCK: "shifted by hours, as if the time zone were wrong",
    Check.NEIGHBOURS: "far from what the neighbours read",
}
_CELSIUS = "suddenly on another scale, like Celsius (°C) taken for Fahrenheit (°F) or the reverse"
_WHOSE = {"meter": "meter", "weather": "station", "forecast": "station", "system load": "series"}
_ROUTINE, _ROUTINE_SHARE = (Check.ESTIMATED, Check.DEAD), 0.02
_MANY_HOMES, _HOME_KWH = 8, (0.15, 8.0)
_BY_CHANCE, _ODD_HOURS = (Check.SPIKE, Check.CODE, Check.STUCK, Check.CATCH_UP), 4
_EVER = 2**40
_BAD_FEED_SHARE, _BAD_FEED_HOURS = 0.1, 3 * 24


def summarise(doubts: pd.DataFrame) -> list[LeftOut]:
    rows = []
    for (kind, check), own in doubts.groupby(["input", "check"]):
        hours = ((own["end"] - own["start"]) // HOUR).groupby(own["id"]).sum()
        rows.append(
            LeftOut(
                input=str(kind),
                check=str(check),
                ids=len(hours),
                hours=int(hours.sum()),
                start=instant(own["start"].min()).to_pydatetime(),
                end=instant(own["end"].max()).to_pydatetime(),
                example=str(hours.idxmax()),
            )
        )
    return rows


def statement(row: LeftOut, timezone: str) -> str:
    is_celsius = row.check == Check.SLIP and _WHOSE[row.input] == "station"
    start, end = _local(row, timezone)
    return (
        f"{row.hours:,} hour(s) of {row.input} data for {_who(row)}, between {start} and {end}, are "
        f'{_CELSIUS if is_celsius else _MEANINGS[Check(row.check)]} (check "{row.check}").'
    )


def remedy(checks: Sequence[str]) -> str:
    rules = ", ".join(f'{{ check = "{check}" }}' for check in dict.fromkeys(checks))
    return f"Correct the data or, if it is right, add {rules} to screening.overrule."


def quality_warnings(doubts: pd.DataFrame, cutoff: int, homes: int, timezone: str) -> list[str]:
    """Return a warning for each check that left out hours since four weeks before `cutoff`."""
    rows = [
        row
        for row in summarise(within(doubts, Span(cutoff - RECENT_HOURS * HOUR, _EVER)))
        if not _is_routine(row, cutoff, homes)
    ]
    warnings = [f"Left out: {statement(row, timezone)}" for row in rows]
    if warnings:
        warnings[-1] += f" {TABLE}.csv lists all. Hours come back when corrected, or by screening.overrule."
    return warnings


def _is_routine(row: LeftOut, cutoff: int, homes: int) -> bool:
    """Whether a fleet of so many `homes` has as much every day, so that the tables alone should show it."""
    if row.input == "meter" and row.check in _BY_CHANCE:
        is_old = row.end < instant(cutoff - _BAD_FEED_HOURS * HOUR)
        return is_old and row.hours <= max(_ROUTINE_SHARE * homes, _ODD_HOURS)
    return row.check in _ROUTINE and row.ids <= _ROUTINE_SHARE * homes


def odd_size(load_kwh: Floats) -> list[str]:
    """Return a warning if a fleet's (homes, hours) load is unlike that of homes, which no check can see."""
    homes = mean(np.abs(load_kwh))
    if np.isfinite(homes).sum() < _MANY_HOMES or _HOME_KWH[0] < (kwh := quantile(homes, 0.5)) < _HOME_KWH[1]:
        return []
    return [
        f"The typical premise uses {kwh:.3g} kWh an hour, which is unlike a home. If these are homes, the "
        "unit or multiplier of the whole meter feed is wrong: set meter_format.unit or meter_format.scale."
    ]


def older_note(doubts: pd.DataFrame, since: int) -> list[str]:
    """Return a note on what was left out before `since`, which bears only on the models."""
    if not (rows := summarise(within(doubts, Span(0, since)))):
        return []
    counts = "; ".join(f'{row.hours:,} of {row.input} data by "{row.check}"' for row in rows)
    return [f"The models also leave out older hours: {counts}. {TABLE}.csv lists them."]


def bad_feed(doubts: pd.DataFrame, cutoff: int, homes: int, timezone: str) -> str | None:
    """Describe the feeds that are bad in the three days before `cutoff` or after it, or return None."""
    lately = within(doubts, Span(cutoff - _BAD_FEED_HOURS * HOUR, _EVER))
    meters = lately["id"][lately["input"] == "meter"]
    widespread = meters.nunique() > max(_BAD_FEED_SHARE * homes, 1) or (meters == EVERY_METER).any()
    rows = [
        row
        for row in summarise(lately)
        if (widespread if row.input == "meter" else row.input != "weather" or row.hours > 6)
    ]
    return " ".join(statement(row, timezone) for row in rows) or None


def quality_table(rows: Sequence[LeftOut], timezone: str) -> TextTable:
    header = ("Input", "Check", "Which", "Hours", "From", "To")
    return TextTable(
        header, [(r.input, r.check, _who(r), f"{r.hours:,}", *_local(r, timezone)) for r in rows]
    )


def for_metering(doubts: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Return the doubts with their number of hours, and their times on the local clock."""
    times = {
        end: pd.to_datetime(doubts[end], unit="s", utc=True).dt.tz_convert(timezone)
        for end in ("start", "end")
    }
    return doubts.assign(hours=(doubts["end"] - doubts["start"]) // HOUR, **times)


def _who(row: LeftOut) -> str:
    if row.example == EVERY_METER:
        return "the whole feed"
    whose = _WHOSE[row.input]
    several = f"{row.ids:,} {whose.removesuffix('s')}s, such as {row.example}"
    return f"{whose} {row.example}" if row.ids == 1 else several


def _local(row: LeftOut, timezone: str) -> list[str]:
    return [f"{moment.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M}" for moment in (row.start, row.end)]
