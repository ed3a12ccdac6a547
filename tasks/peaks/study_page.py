"""The study of a range of days as one page, for a manager to read."""

import datetime as dt
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from tasks.peaks.advice import percent
from tasks.peaks.periods import period_name
from tasks.publish.pages import Page
from tasks.publish.report.look import BLUE, GREEN, GREY, INK, RED, add_legend, new_chart
from tasks.settings import Settings
from tasks.store.peaks import PeakAdvice, PeakDay, StudiedPeriod
from tasks.text import TextTable, figure_text

_DAYS_DRAWN = 184
_DAYS_LISTED = 31
_CHANCES = (0.03, 0.1, 0.3, 0.6, 1.0)
_OUTCOMES = {
    "caught": "caught",
    "outside the hours": "missed: wrong hours",
    "not called": "missed: seemed unlikely",
    "at a limit": "missed: no call left",
    "no forecast": "missed: no forecast",
}
_NOTES = (
    "Each day's advice saw only what was known before that day. A peak is caught if its hour was inside a "
    "call. Calls are counted from the start of each period, even one that begins before the range.",
    "An open period has not ended within the range or the actual load. It shows its highest days so far, and "
    "is not in the totals. days.csv has every day's advice, with its reason.",
)


def study_page(advice: PeakAdvice, daily_kw: "pd.Series[float]", settings: Settings) -> Page:
    first, last, unit = advice.days[0].date, advice.days[-1].date, settings.peaks.period
    title = f"Choosing peak days, {first} to {last}" + f": {settings.name}" * bool(settings.name)
    closed, pictures, tables = [period for period in advice.periods if not period.open], {}, {}
    if daily_kw.notna().any():
        pictures["Calls and peaks"] = partial(_days_chart, advice, daily_kw)
        tables[f"Each {unit}'s billed peaks"] = _peaks_table(advice, settings)
    if advice.billed:
        pictures["More calls, more peaks"] = partial(_trade_chart, advice, len(closed), settings)
        tables = {
            "What another limit on calls would catch": _trade_table(advice, len(closed), settings)
        } | tables
        tables["How far the chances can be trusted"] = _chances_table(advice, closed)
    if len(advice.days) <= _DAYS_LISTED:
        tables["Each day"] = days_table(advice.days)
    notes = [*advice.notes, *_NOTES]
    return Page(title, _statement(advice, closed, settings), tables, pictures, advice.warnings, notes)


def days_table(days: list[PeakDay]) -> TextTable:
    rows: list[tuple[str, ...]] = [
        (
            f"{day.date:%a} {day.date}",
            "no forecast" if day.chance is None else percent(day.chance),
            day.window if day.call else "no",
            "-" if day.calls_left is None else str(day.calls_left),
        )
        for day in days
    ]
    return TextTable(("Day", "Chance of a peak", "Call", "Calls left"), rows)


def day_facts(day: PeakDay) -> TextTable:
    header = ("Chance of a peak", "Best hours", "Expected peak", "Peak to beat", "Calls left")
    loads = (load_text(kw) if kw else "-" for kw in (day.expected_peak_kw, day.to_beat_kw))
    chance = "-" if day.chance is None else percent(day.chance)
    return TextTable(
        header, [(chance, day.window, *loads, "-" if day.calls_left is None else str(day.calls_left))]
    )


def load_text(kw: float) -> str:
    return f"{figure_text(kw / 1000)} MW" if kw >= 100_000 else f"{figure_text(kw)} kW"


def money_text(amount: float | None) -> str:
    return "-" if amount is None else f"{round(amount):,}"


def _statement(advice: PeakAdvice, closed: list[StudiedPeriod], settings: Settings) -> str:
    peaks = settings.peaks
    if not advice.billed:
        return (
            f"The advice calls {sum(day.call for day in advice.days)} of these {len(advice.days)} day(s). No "
            f"billed {peaks.period} ends within both the range and the actual load, so none can be scored."
        )
    text = (
        f"Following the advice would have caught {advice.caught} of {advice.billed} billed peaks "
        f"({(advice.caught or 0) / advice.billed:.0%}). That took {advice.calls} calls of {peaks.hours} "
        f"hours: {(advice.calls or 0) / len(closed):.1f} a {peaks.period}, against a limit of "
        f"{peaks.max_calls}."
    )
    if advice.saved is None:
        return f"{text} To see the money, give goal.kw as a number, and peaks.price_per_kw."
    return (
        f"{text} At a price of {peaks.price_per_kw:g} a kW, a fleet that holds its goal would have cut "
        f"the bills by {money_text(advice.saved)}. Perfect foresight would have cut them by "
        f"{money_text(advice.foresight_saved)}."
    )


def _trade_table(advice: PeakAdvice, periods: int, settings: Settings) -> TextTable:
    unit = settings.peaks.period
    rows: list[tuple[str, ...]] = [
        (
            f"{own.max_calls}" + " (yours)" * (own.max_calls == settings.peaks.max_calls),
            f"{own.calls / periods:.1f}",
            f"{own.caught} of {advice.billed}",
            f"{own.caught / (advice.billed or 1):.0%}",
        )
        for own in advice.trade
    ]
    return TextTable((f"Most calls a {unit}", f"Calls made a {unit}", "Peaks caught", "Share"), rows)


def _peaks_table(advice: PeakAdvice, settings: Settings) -> TextTable:
    rows: list[tuple[str, ...]] = []
    has_fleet = any(period.saved_kw is not None for period in advice.periods)
    for period in advice.periods:
        name = period_name(period.first, period.last) + " (open)" * period.open
        totals = (str(len(period.calls)), figure_text(period.saved_kw))[: 1 + has_fleet]
        for peak in period.peaks:
            chance = "-" if peak.chance is None else percent(peak.chance)
            hour = f"{peak.start:%a %d %b %H:%M}"
            rows.append((name, hour, load_text(peak.load_kw), chance, _OUTCOMES[peak.outcome], *totals))
            name, totals = "", ("",) * len(totals)
    header = (
        settings.peaks.period.title(),
        "Peak hour",
        "Load",
        "Chance given",
        "Outcome",
        "Calls",
        "kW saved",
    )
    return TextTable(header[: 6 + has_fleet], rows)


def _chances_table(advice: PeakAdvice, closed: list[StudiedPeriod]) -> TextTable:
    billed = {peak.start.date() for period in closed for peak in period.peaks}
    days = [day for day in advice.days if day.start and any(p.first <= day.date <= p.last for p in closed)]
    chances, were = np.array([day.chance for day in days]), np.array([day.date in billed for day in days])
    groups, rows = np.searchsorted(_CHANCES[:-1], chances, "right"), list[tuple[str, ...]]()
    for group in np.unique(groups):
        own, low = groups == group, (0, *_CHANCES)[group]
        counts = f"{own.sum():,}", f"{chances[own].sum():.1f}", f"{were[own].sum()}"
        rows.append((f"{low:.0%} to {_CHANCES[group]:.0%}", *counts))
    return TextTable(("Chance given", "Days", "Peaks expected", "Peaks that came"), rows)


def _days_chart(advice: PeakAdvice, daily_kw: "pd.Series[float]") -> Figure:
    figure, (axes,) = new_chart(below=0.65)
    scale, unit = (1000, "MW") if daily_kw.max() >= 100_000 else (1, "kW")
    known = daily_kw.dropna().index
    since = max(known[0], known[-1] - dt.timedelta(days=_DAYS_DRAWN - 1))
    shown = daily_kw.reindex(pd.date_range(since, known[-1]).date) / scale
    axes.plot(shown.index, shown, color=GREY, linewidth=1)
    called = shown[shown.index.isin([date for period in advice.periods for date in period.calls])]
    axes.plot(called.index, called, "o", color=BLUE, markersize=3.5, label="Called")
    peaks = [peak for period in advice.periods if not period.open for peak in period.peaks]
    for caught, colour, marker, label in (
        (True, GREEN, "o", "Peak caught"),
        (False, RED, "s", "Peak missed"),
    ):
        own = shown[shown.index.isin([p.start.date() for p in peaks if (p.outcome == "caught") == caught])]
        axes.plot(own.index, own, marker, color=colour, markersize=9, fillstyle="none", mew=1.5, label=label)
    axes.set_title(f"Each day's highest load, {unit}" + ", in the last six months" * (since > known[0]))
    axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=7))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    add_legend(figure)
    return figure


def _trade_chart(advice: PeakAdvice, periods: int, settings: Settings) -> Figure:
    figure, (axes,) = new_chart(below=0.65)
    points = {own.max_calls: (own.calls / periods, own.caught / (advice.billed or 1)) for own in advice.trade}
    axes.plot(*zip(*points.values(), strict=True), "o-", color=BLUE, markersize=4)
    yours = points[settings.peaks.max_calls]
    axes.plot(*yours, "o", color=INK, markersize=10, fillstyle="none")
    label = f"Your limit of {settings.peaks.max_calls}"
    axes.annotate(label, yours, (0, -20), textcoords="offset points", ha="center", fontsize=9)
    axes.set(title="Share of the billed peaks caught", xlabel=f"Calls made a {settings.peaks.period}")
    axes.set(xlim=(0, 1.15 * max(1, *(calls for calls, _ in points.values()))), ylim=(0, 1.05))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure
