"""A season as one page."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tasks.events.settlement_page import events_chart
from tasks.peaks.billing_page import with_billed_peaks
from tasks.publish.pages import Page
from tasks.publish.report.look import BLUE, RED, add_legend, new_chart
from tasks.store.peaks import PeakSeason
from tasks.store.settlements import Season, Totals
from tasks.text import TextTable, figure_text, range_text

_NOTES = (
    "Figures are kWh in the hours of each event, with 80% bands. Delivered is from each day's latest "
    "settlement.",
    "The total's promise is that of the settled events that had one. events.csv and premises.csv have the "
    "details.",
)


def season_page(season: Season) -> Page:
    page = _events_page(season)
    return with_billed_peaks(page, season.peaks) if isinstance(season, PeakSeason) else page


def _events_page(season: Season) -> Page:
    title = f"Season of {season.first} to {season.last}" + f": {season.name}" * bool(season.name)
    if not season.events:
        return Page(title, f"There has been no event up to {season.as_of}.", {}, {}, season.warnings)
    pictures = {"Events per home": partial(_events_per_home_chart, season)}
    if settled := {event.date: event.settled for event in season.events if event.settled}:
        pictures = {"Each event": partial(events_chart, settled), **pictures}
    tables = {"Promised and delivered, kWh": _table(season)}
    return Page(title, _statement(season), tables, pictures, season.warnings, _NOTES)


def _statement(season: Season) -> str:
    total, counts = season.total, np.array(season.homes_by_events)
    text = f"{len(season.events)} event(s) up to {season.as_of}."
    if total.delivered_kwh is not None:
        text += (
            f" The settled ones delivered {figure_text(total.delivered_kwh)} kWh "
            f"({range_text(total.low_kwh, total.high_kwh)})"
        )
        text += (
            "." if total.promised_kwh is None else f", and {figure_text(total.promised_kwh)} were promised."
        )
    mean = counts @ np.arange(len(counts)) / season.homes
    text += (
        f" The {season.homes:,} homes have had {mean:.1f} events each on average, and none over "
        f"{len(counts) - 1}."
    )
    if season.max_events is None:
        return f"{text} The contract sets no limit."
    return (
        f"{text} Each may have {season.max_events}: {season.homes_at_limit:,} have reached that, and "
        f"{(season.events_left or 0) / season.homes / season.max_events:.0%} of the season's allowance is "
        "left."
    )


def _table(season: Season) -> TextTable:
    def figures(totals: Totals) -> tuple[str, ...]:
        promised = (
            figure_text(totals.promised_kwh),
            range_text(totals.promised_low_kwh, totals.promised_high_kwh),
        )
        return *promised, figure_text(totals.delivered_kwh), range_text(totals.low_kwh, totals.high_kwh)

    rows = [
        (
            str(event.date),
            f"{event.asked:,}",
            *(figures(event.settled) if event.settled else (figure_text(event.promised_kwh), "-", "-", "-")),
            "not settled"
            if not event.settled
            else "out of date"
            if event.changed
            else "outside"
            if event.outside_band
            else "-"
            if event.promised_kwh is None
            else "inside",
        )
        for event in season.events
    ]
    header = ("Date", "Asked", "Promised", "Its band", "Delivered", "Its band", "Promised band")
    return TextTable(header, [*rows, ("Total", "", *figures(season.total), "")])


def _events_per_home_chart(season: Season) -> Figure:
    figure, (axes,) = new_chart(below=0.6)
    axes.bar(np.arange(len(season.homes_by_events)), season.homes_by_events, color=BLUE)
    axes.set_title("Homes, by how many events they have had")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    if season.max_events is not None:
        axes.axvline(season.max_events + 0.5, color=RED, linewidth=1, label="The contract's limit")
        add_legend(figure)
    return figure
