"""How many of an event's homes were measured, and why the others were not."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduling.delivery import Measurement, Observed
from tasks.days import HOUR, Span
from tasks.events.event_hours import Mask, setback_hours
from tasks.events.observe import EventReadings
from tasks.inputs.events.event import Event
from tasks.inputs.record import ModelInputs
from tasks.inputs.weather.stations import UNNAMED
from tasks.screening.doubts import EVERY_METER, within
from tasks.screening.meter import DOUBTFUL

_MISSING_SHARE = 0.05
_UNREAD = "no readings yet"
# In a setback few homes use this many standard deviations more than forecast, or half of their baseload.
_ODD_SDS, _HIGH_SHARE, _LOW_SHARE, _FEWEST_ODD = 3, 0.15, 0.5, 4


@dataclass(frozen=True)
class Coverage:
    """The asked homes that have a reading in the event's total, and a count of the others by cause."""

    measured: int
    unmeasured: dict[str, int]
    warnings: list[str]


def coverage(
    inputs: ModelInputs, event: Event, seen: EventReadings, measured: Measurement, counted: Mask
) -> Coverage:
    observed = seen.observed
    # A home whose event lies wholly outside the total's hours counts as measured if it was read in its own
    # hours.
    wanted = observed.affected & (counted | ~(counted & observed.affected).any(axis=1, keepdims=True))
    lacking = observed.asked & ~(wanted & np.isfinite(measured.saved_kwh)).any(axis=1)
    cause = np.where((wanted & observed.dark).any(axis=1), "next to no use, as in an outage", _UNREAD)
    doubted = within(seen.doubts, Span(int(event.rows["start"].min()), event.measured_until))["id"]
    doubtful = seen.ids.isin([*doubted, *seen.unreadable]) | (doubted == EVERY_METER).any()
    cause = np.where(doubtful & (cause == _UNREAD), DOUBTFUL, cause)
    causes = pd.Series(np.where(np.isnan(observed.load).all(axis=1), no_forecast(inputs, seen), cause))
    unmeasured = {str(why): homes for why, homes in causes[lacking].value_counts().sort_index().items()}
    asked, warnings = int(observed.asked.sum()), _missing_readings(seen, measured)
    if unmeasured:
        stood_in = _UNREAD + f" or {DOUBTFUL}" * (DOUBTFUL in unmeasured)
        listed = "; ".join(f"{homes:,} with {why}" for why, homes in unmeasured.items())
        warnings.append(
            f"The figure rests on {asked - lacking.sum():,} of the {asked:,} homes asked. It lacks {listed} "
            f"(such as {seen.ids[lacking][0]}). Homes that were told the same stand in for any with "
            f"{stood_in}, and the others are counted as saving nothing."
        )
    if left_out := int((counted & np.isnan(measured.stands_for)).any(axis=1).sum()):
        warnings.append(
            f"The total lacks some hours of {left_out:,} homes, which have no readings yet and nobody to "
            "stand in for them."
        )
    return Coverage(asked - int(lacking.sum()), unmeasured, [*warnings, *_caveats(event, seen, measured)])


def no_forecast(inputs: ModelInputs, seen: EventReadings) -> "pd.Series[str]":
    """Return, for each home, the most likely reason that it would have no forecast."""
    weather = inputs.weather.current
    only_station = "" if len(inputs.stations) else next(iter(weather.stations), UNNAMED)
    stations = inputs.stations.reindex(seen.ids).fillna(only_station)
    causes = {
        station: f"no weather for the day at station {station}"
        if np.isnan(weather.at(station, inputs.day.span)).any()
        else "no model, or no recent use to forecast from"
        for station in stations.unique()
    }
    return stations.map(causes | {"": "no station in the premises file"})


def _missing_readings(seen: EventReadings, measured: Measurement) -> list[str]:
    readings, missing = seen.observed.affected.sum(), np.isnan(measured.saved_kwh).sum()
    if missing <= _MISSING_SHARE * readings:
        return []
    return [
        f"{missing:,} of the event's {readings:,} hourly readings are missing or cannot be used. The "
        "event is due again once more are in."
    ]


def _unlike_a_setback(observed: Observed) -> list[str]:
    """Warn of readings that screening passes, since it does not know who was asked. They still count."""
    cells = setback_hours(observed) & np.isfinite(observed.shortfall)
    kwh, load, thermal, variance = (
        np.where(cells, own, 0).sum(axis=1)
        for own in (observed.kwh, observed.load, observed.thermal, observed.variance)
    )
    high = kwh > load + _ODD_SDS * np.sqrt(variance)
    low = (kwh < (load - thermal) / 2) & (load - thermal > 0)
    read = int(cells.any(axis=1).sum())
    return [
        f"While set back, {odd.sum():,} of {read:,} homes read {how}. Unless something else happened to "
        "them, the total is wrong: check those hours' unit, clock and error codes."
        for odd, share, how in (
            (high, _HIGH_SHARE, "far more than their forecast without an event"),
            (low, _LOW_SHARE, "under half of what they use besides heating and cooling"),
        )
        if odd.sum() >= max(share * read, _FEWEST_ODD)
    ]


def _caveats(event: Event, seen: EventReadings, measured: Measurement) -> list[str]:
    caveats = _unlike_a_setback(seen.observed)
    if seen.observed.outage:
        caveats.append("Many homes read next to nothing, as in an outage. Those readings are not counted.")
    if len(event.held_out) and measured.method == "forecast":
        caveats.append("Too few hold-outs were read, so the event is measured against the forecast alone.")
    if event.call:
        called, filed = pd.Index(event.call.rows["premise_id"]).unique(), event.file_rows
        replaced = called.difference(pd.Index(event.rows["premise_id"][event.rows["file"] == ""]))
        if len(replaced) or len(filed):
            caveats.append(
                f"inputs.events replaces the call for {len(replaced):,} of its {len(called):,} homes, and "
                f"adds hours for {event.added_rows['premise_id'].nunique():,}. The promise is the call's."
            )
    ends = (event.affected["end"] - event.day.span.start) // HOUR
    if overtaken := int((ends == event.next_event).sum()):
        caveats.append(
            f"For {overtaken:,} homes the next event began before the snapback was over, and has those hours."
        )
    return caveats
