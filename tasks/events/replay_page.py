"""A replay's track record, as a sentence, a table and charts."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from scheduling.thermal.checks.scores import BAND_SDS
from tasks.events.settlement_page import date_axis, events_chart, with_band
from tasks.publish.pages import Page
from tasks.publish.report.look import BLUE, GREY, INK, add_legend, new_chart
from tasks.store.replays import Replay, ReplayedEvent, TrackRecord
from tasks.text import TextTable, figure_text, range_text

# With fewer events than this, a record says little. A bias under `_SLIGHT_BIAS` is not worth naming.
_FEW_EVENTS, _SLIGHT_BIAS = 5, 0.03
# An event is not scored if the top of its delivery's band is under this share of its promise.
_UNSENT_SHARE = 0.25
_METHOD = (
    "Each promise is what a run on the day before would have expected of the offsets that were sent, from "
    "the readings, weather and events that it would have had. Corrections that came later are included.",
    "Delivered is measured as a settlement measures it, so part of each miss is the measurement's. Bands are "
    "80%.",
)


def track_record(events: Sequence[ReplayedEvent]) -> TrackRecord | None:
    """Score the promises that rested on earlier events, or all of them if none did."""
    measured = [event for event in events if event.total.delivered_kwh is not None]
    unsent = [str(event.date) for event in measured if _looks_unsent(event)]
    measured = [event for event in measured if not _looks_unsent(event)]
    scored = [event for event in measured if event.events_learned] or measured
    promised, delivered, high = _totals(scored, "promised_kwh", "delivered_kwh", "high_kwh")
    if not scored or delivered.sum() <= 0:
        return None
    # An event that promised next to nothing would have a miss without bound.
    size = np.maximum(promised, delivered.mean() / 4)
    misses, bias = np.abs(promised - delivered) / size, promised.sum() / delivered.sum() - 1
    measuring = float(np.mean(np.sqrt(2 / np.pi) * (high - delivered) / BAND_SDS / size))
    inside, calibrated = sum(not event.outside_band for event in scored), bool(scored[0].events_learned)
    lean = (
        f"ran {abs(bias):.0%} {'high' if bias > 0 else 'low'}" if abs(bias) >= _SLIGHT_BIAS else "had no lean"
    )
    statement = (
        f"Expect the next promise to be off by about {misses.mean():.0%}. That was the mean miss of "
        f"{len(scored):,} event(s) promised {'from earlier ones' if calibrated else 'from none'}. The worst "
        f"was {misses.max():.0%}, and the error of measuring alone would give {measuring:.0%}. "
        f"The promises {lean} in all, and {inside:,} of {len(scored):,} came inside their band."
    )
    if len(scored) < len(measured):
        statement += (
            f" The {len(measured) - len(scored):,} with no earlier event to learn from are not counted."
        )
    if unsent:
        statement += f" Left out, as giving so little that it may never have been sent: {', '.join(unsent)}."
    if len(scored) < _FEW_EVENTS:
        statement += " That is too few events to say much, so trust each promise's own band first."
    if any(event.weather == "observed" for event in scored):
        statement += " Promises made on observed weather are better than a forecast would allow."
    return TrackRecord(
        events=len(scored),
        calibrated=calibrated,
        mean_miss=misses.mean(),
        largest_miss=misses.max(),
        bias=bias,
        measuring=measuring,
        inside_band=inside,
        statement=statement,
    )


def replay_page(replay: Replay) -> Page:
    events = replay.events
    rows: list[tuple[str, ...]] = [
        (
            str(event.date),
            f"{event.asked:,}",
            str(event.events_learned),
            figure_text(event.total.promised_kwh),
            range_text(event.total.promised_low_kwh, event.total.promised_high_kwh),
            with_band(event.total),
            f"{miss:+.0%}" if np.isfinite(miss) else "-",
        )
        for event, miss in zip(events, _against_promise(events, "delivered_kwh")[0], strict=True)
    ]
    header = ("Date", "Asked", "Learnt", "Promised", "Its band", "Delivered", "Miss")
    warnings = [f"{event.date}: {text}" for event in events for text in event.warnings]
    return Page(
        "Replay of " + " to ".join(dict.fromkeys(str(event.date) for event in (events[0], events[-1]))),
        replay.record.statement if replay.record else "No delivery has been measured, so nothing is scored.",
        {"Promised from earlier events, and delivered, kWh": TextTable(header, rows)},
        {
            "Error and band": partial(_error_chart, events),
            "Each event": partial(events_chart, {event.date: event.total for event in events}),
        },
        [*warnings, *(f"{date} could not be replayed. {why}" for date, why in replay.unsettled.items())],
        [*_METHOD, *replay.notes],
    )


def _looks_unsent(event: ReplayedEvent) -> bool:
    return (event.total.high_kwh or 0) < _UNSENT_SHARE * (event.total.promised_kwh or 0)


def _totals(events: Sequence[ReplayedEvent], *names: str) -> NDArray[np.float64]:
    return np.array([[getattr(event.total, name) for event in events] for name in names], float)


def _against_promise(events: Sequence[ReplayedEvent], *names: str) -> NDArray[np.float64]:
    """Return how far these totals are above each event's promise, as shares of it; NaN if that is nothing."""
    promised, *totals = _totals(events, "promised_kwh", *names)
    return np.asarray(np.array(totals) / np.where(promised > 0, promised, np.nan) - 1)


def _error_chart(events: Sequence[ReplayedEvent]) -> Figure:
    figure, (axes,) = new_chart(below=0.6)
    place = np.arange(len(events))
    low, high, delivered, least, most = _against_promise(
        events, "promised_low_kwh", "promised_high_kwh", "delivered_kwh", "low_kwh", "high_kwh"
    )
    axes.bar(place, high - low, 0.8, low, color=GREY, alpha=0.25, label="The promise's band")
    axes.axhline(0, color=INK, linewidth=1)
    axes.vlines(place, least, most, BLUE, linewidth=1.5, alpha=0.6)
    axes.plot(place, delivered, "o", color=BLUE, markersize=5, label="Delivered, with its band")
    axes.use_sticky_edges = False
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_title("Delivery above or below the promise")
    date_axis(axes, [event.date for event in events])
    add_legend(figure)
    return figure
