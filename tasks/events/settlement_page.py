"""A settlement as tables and charts."""

import datetime as dt
from collections.abc import Mapping, Sequence
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from tasks.publish.pages import Page
from tasks.publish.report.look import BLUE, GREY, INK, ORANGE, add_legend, band, clock_axis, new_chart, steps
from tasks.screening.report import quality_table
from tasks.store.settlements import SettledEvent, Settlement, Totals, Turnout
from tasks.text import TextTable, figure_text

_EVENTS_DRAWN = 8
_METHOD = (
    "Delivered is the asked homes' shortfall from their forecast, less the forecast's error as the hold-out "
    "shows it. Without a hold-out, the hours before the event stand in for it. It covers all the homes "
    "that were asked, whether or not they took part. ± is an 80% band.",
    "The baseline is the mean of the last 10 like days without an event, scaled by up to 20% to the first "
    "three of the four hours before it. It is a rule of the kind that markets use, and follows no tariff.",
    "Net adds pre-conditioning and snapback to the event's hours. hours.csv, cohorts.csv and premises.csv "
    "have the details.",
)
_SOUND = "Data quality: screening left out no readings or weather."


def settlement_page(settlement: Settlement) -> Page:
    events = settlement.events
    dates = " to ".join(dict.fromkeys(str(event.date) for event in (events[0], events[-1])))
    tables, pictures = {"Promised and delivered, kWh": _events_table(events)}, {}
    if len(events) == 1:
        tables["By hour, kWh"] = _hours_table(events[0], settlement.timezone)
    else:
        pictures["Each event"] = partial(events_chart, {event.date: event.total for event in events})
    if any(event.participation for event in events):
        tables["Who took part"] = _turnout_table(events)
    for event in events[-_EVENTS_DRAWN:]:
        if event.data_quality:
            tables[f"Data quality: left out of {event.date}"] = quality_table(
                event.data_quality, settlement.timezone
            )
        pictures[f"Event of {event.date}"] = partial(_event_chart, event, settlement.timezone)
    warnings = [f"{event.date}: {text}" for event in events for text in event.warnings]
    warnings += [f"{date} could not be settled. {cause}" for date, cause in settlement.unsettled.items()]
    return Page(
        f"Settlement of {dates}",
        _statement(events),
        tables,
        pictures,
        warnings,
        [*_METHOD, *[_SOUND] * (not any(event.data_quality for event in events)), *settlement.notes],
    )


def _statement(events: Sequence[SettledEvent]) -> str:
    if len(events) == 1:
        return events[0].statement()
    read = [kwh for event in events if (kwh := event.total.delivered_kwh) is not None]
    text = f"{len(read)} events delivered {figure_text(sum(read))} kWh in their hours."
    if promised := [
        e for e in events if e.total.promised_kwh is not None and e.total.delivered_kwh is not None
    ]:
        inside = sum(not event.outside_band for event in promised)
        text += f" Of the {len(promised)} with a promise, {inside} came inside its band."
    return text


def _events_table(events: Sequence[SettledEvent]) -> TextTable:
    header = ("Date", "Asked", "Against", "Promised", "Delivered", "Baseline", "Net", "Unread")
    rows: list[tuple[str, ...]] = [
        (
            str(event.date),
            f"{event.asked:,}",
            event.method,
            *_figures(event.total),
            with_band(event.net),
            f"{event.missing_readings / max(event.readings, 1):.0%}",
        )
        for event in events
    ]
    return TextTable(header, rows)


def events_chart(events: Mapping[dt.date, Totals]) -> Figure:
    figure, (axes,) = new_chart(below=0.6)
    place = np.arange(len(events))
    for label, names, colour, shift in (
        ("Promised", ("promised_kwh", "promised_low_kwh", "promised_high_kwh"), GREY, -0.12),
        ("Delivered", ("delivered_kwh", "low_kwh", "high_kwh"), BLUE, 0.12),
    ):
        kwh, low, high = (
            np.array([getattr(total, name) for total in events.values()], float) for name in names
        )
        if not np.isnan(kwh).all():
            axes.vlines(place + shift, low, high, colour, linewidth=2, alpha=0.5)
            axes.plot(place + shift, kwh, "o", color=colour, label=label, markersize=5)
    date_axis(axes, list(events))
    axes.set_title("kWh in the event's hours, with 80% bands")
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    add_legend(figure)
    return figure


def date_axis(axes: Axes, dates: Sequence[dt.date]) -> None:
    """Label the x axis of a chart that has one place for each of the dates."""
    ticks = range(0, len(dates), -(-len(dates) // 6))
    axes.set_xticks(ticks, [f"{dates[n]:%b %d}" for n in ticks])
    axes.set_xlim(-0.6, len(dates) - 0.4)


def _figures(totals: Totals) -> tuple[str, ...]:
    return figure_text(totals.promised_kwh), with_band(totals), figure_text(totals.baseline_kwh)


def with_band(figure: Totals | Turnout) -> str:
    if figure.high_kwh is None or figure.delivered_kwh is None:
        return figure_text(figure.delivered_kwh)
    return f"{figure_text(figure.delivered_kwh)} ± {figure_text(figure.high_kwh - figure.delivered_kwh)}"


def _turnout_table(events: Sequence[SettledEvent]) -> TextTable:
    rows: list[tuple[str, ...]] = [
        (str(event.date), status.replace("_", " "), f"{group.homes:,}", with_band(group))
        for event in events
        for status, group in event.participation.items()
    ]
    return TextTable(("Date", "Reported", "Homes", "Delivered, kWh"), rows)


def _hours_table(event: SettledEvent, timezone: str) -> TextTable:
    starts = event.hours.start + event.after_midnight.start
    series = {name: _onward(event, name) for name in Totals.model_fields}
    rows: list[tuple[str, ...]] = [
        (
            f"{starts[hour].astimezone(ZoneInfo(timezone)):%H:%M}",
            *_figures(Totals(**{name: values[hour] for name, values in series.items()})),
        )
        for hour in np.flatnonzero(series["high_kwh"] != 0)
    ]
    return TextTable(("From", "Promised", "Delivered", "Baseline"), rows)


def _event_chart(event: SettledEvent, timezone: str) -> Figure:
    figure, (axes,) = new_chart(below=0.6)
    if event.hours.promised_kwh is not None:
        steps(axes, _onward(event, "promised_kwh"), INK, "Promised", dashed=True)
    steps(axes, _onward(event, "delivered_kwh"), BLUE, "Delivered")
    band(axes, _onward(event, "low_kwh"), _onward(event, "high_kwh"), BLUE, "80% band")
    baseline = _onward(event, "baseline_kwh")
    axes.plot(np.flatnonzero(baseline) + 0.5, baseline[baseline != 0], ".", color=ORANGE, label="Baseline")
    axes.set_title("Reduction, kWh per hour")
    clock_axis(axes, event.hours.start, timezone, len(baseline), every=6)
    add_legend(figure)
    return figure


def _onward(event: SettledEvent, name: str) -> NDArray[np.float64]:
    """Return the hourly field `name` as a (horizon,) array, with NaN where it is not known."""
    parts = (getattr(part, name) or [None] * len(part.start) for part in (event.hours, event.after_midnight))
    return np.array([value for part in parts for value in part], float)
