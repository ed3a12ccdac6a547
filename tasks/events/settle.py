"""Settling an event: what it delivered, beside the promise and a day-matching baseline."""

import datetime as dt
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, Measurement, measure
from tasks.cluster import Cluster, no_progress
from tasks.days import HOUR, instant
from tasks.errors import InputError
from tasks.events.observe import Seen, observe
from tasks.forecast.fit import fit_models
from tasks.inputs.day import DayInputs, gather_inputs
from tasks.inputs.events import Event, unknown_premises
from tasks.settings import Settings
from tasks.settings.schema import Goal
from tasks.store.runs import PROFILE, Manifest, read_manifest, read_run_file
from tasks.store.settlements import SettledEvent, SettledHours, Totals

Mask = NDArray[np.bool_]

# The baseline is scaled to the first three of the four hours before the event, by at most this share.
_ADJUSTMENT_HOURS, _MOST_ADJUSTMENT = (4, 1), 0.2
_MISSING_SHARE = 0.05


class UnknownPremiseError(InputError):
    """A mistake in an events file, which stops the whole settlement rather than one day's."""


@dataclass(frozen=True, eq=False)
class Settled:
    """One day's result, and its rows for the tables of cohorts and premises."""

    event: SettledEvent
    fingerprint: str
    cohorts: pd.DataFrame
    premises: pd.DataFrame
    notes: tuple[str, ...]


def settle_day(settings: Settings, date: dt.date, cluster: Cluster) -> Settled:
    """Measure the day's event with the models that a run for that day has, fitting them if need be."""
    inputs, warnings = _hindsight(settings, date, cluster)
    event = next(event for event in inputs.events if event.day.date == date)
    models = fit_models(inputs, cluster, no_progress)
    (seen,) = observe(inputs, models, [event], inputs.day.and_after(AFTER_MIDNIGHT).end, cluster, no_progress)
    if message := unknown_premises([event], inputs.premises.table.index.union(seen.known)):
        raise UnknownPremiseError(message)
    if np.isnan(seen.observed.load[seen.observed.asked]).all():
        raise InputError(
            f"None of the homes asked on {date} can be forecast. Each needs 12 days of readings and weather "
            f"before {inputs.day.model_date}; check inputs.meter."
        )
    run = read_manifest(inputs.store, date, event.run_id) if event.run_id else None
    measured = measure(seen.observed, seen.evidence)
    cohorts = _cohorts(inputs, event, seen)
    return Settled(
        _describe(event, run, seen, measured, warnings),
        inputs.event_fingerprint(event),
        _cohort_rows(inputs, event, run, seen, measured, cohorts),
        _premise_rows(event, seen, measured, cohorts),
        inputs.weather.notes,
    )


def _hindsight(settings: Settings, date: dt.date, cluster: Cluster) -> tuple[DayInputs, list[str]]:
    """The inputs with the day's observed weather, or else its forecast. No goal is needed."""
    unneeded = dict.fromkeys(("system_load", "feeders"))
    settings = settings.model_copy(
        update={"goal": Goal(), "inputs": settings.inputs.model_copy(update=unneeded)}
    )
    observed = settings.model_copy(update={"inputs": settings.inputs.model_copy(update={"forecast": None})})
    try:
        return gather_inputs(observed, date, cluster, hindsight=True), []
    except InputError:
        if settings.inputs.forecast is None:
            raise
    warning = "The day's observed weather is not in, so its forecast stands in. Settle again once it is."
    return gather_inputs(settings, date, cluster, hindsight=True), [warning]


def _describe(
    event: Event, run: Manifest | None, seen: Seen, measured: Measurement, warnings: list[str]
) -> SettledEvent:
    observed, tau = seen.observed, event.day.span.hours
    own = _own_hours(seen)
    promised = _promise(run)
    event_hours = np.pad(np.array(run.hours.goal_kwh) > 0, (0, AFTER_MIDNIGHT)) if run else np.zeros_like(own)
    if event.from_file or not event_hours.any():
        event_hours |= _setbacks(seen).any(axis=0)
    baseline = against_baseline(seen) * own
    expected = observed.affected & ~seen.later
    missing = (expected & np.isnan(measured.saved_kwh)).sum(axis=0)
    hourly = [measured.total(hour & own) for hour in np.eye(len(own), dtype=bool)]

    def hours(part: slice) -> SettledHours:
        promise, low, high = [None] * 3 if promised is None else promised[:, part].tolist()
        return SettledHours(
            start=list(event.day.and_after(AFTER_MIDNIGHT).index("UTC")[part].to_pydatetime()),
            promised_kwh=promise,
            promised_low_kwh=low,
            promised_high_kwh=high,
            delivered_kwh=[_known(estimate.kwh) for estimate in hourly[part]],
            low_kwh=[_known(estimate.low) for estimate in hourly[part]],
            high_kwh=[_known(estimate.high) for estimate in hourly[part]],
            baseline_kwh=[_known(kwh) for kwh in baseline[part]],
            missing_readings=missing[part].tolist(),
        )

    def totals(over: Mask) -> Totals:
        promise, low, high = [None] * 3 if promised is None else promised[:, over].sum(axis=1).tolist()
        estimate = measured.total(over)
        return Totals(
            promised_kwh=promise,
            promised_low_kwh=low,
            promised_high_kwh=high,
            delivered_kwh=_known(estimate.kwh),
            low_kwh=_known(estimate.low),
            high_kwh=_known(estimate.high),
            baseline_kwh=_known(baseline[over].sum()),
        )

    readings, total = int(expected.sum()), totals(event_hours)
    delivered, low, high = np.array(
        [total.delivered_kwh, total.promised_low_kwh, total.promised_high_kwh], float
    )
    return SettledEvent(
        date=event.day.date,
        method=measured.method,
        source="file" if event.from_file else "ledger",
        run_id=event.run_id,
        fingerprint=event.fingerprint(),
        asked=int(observed.asked.sum()),
        held_out=len(event.held_out),
        readings=readings,
        missing_readings=int(missing.sum()),
        event_hours=np.flatnonzero(event_hours).tolist(),
        total=total,
        net=totals(own),
        outside_band=bool(delivered < low or delivered > high),
        hours=hours(slice(tau)),
        after_midnight=hours(slice(tau, None)),
        warnings=[*warnings, *_doubts(event, seen, measured, int(missing.sum()), readings)],
    )


def _doubts(event: Event, seen: Seen, measured: Measurement, missing: int, readings: int) -> list[str]:
    doubts = []
    if missing > _MISSING_SHARE * readings:
        doubts.append(
            f"{missing:,} of the event's {readings:,} hourly readings are missing. Homes that were told the "
            "same stand in for late ones; those at zero or without a model count for nothing. Settle again "
            "once more are in."
        )
    if seen.observed.outage:
        doubts.append("Many homes read next to nothing, as in an outage. Those readings are not counted.")
    if len(event.held_out) and measured.method == "forecast":
        doubts.append("Too few hold-outs were read, so the event is measured against the forecast alone.")
    if (seen.later & seen.observed.affected).any():
        doubts.append(
            "For some homes the next event began before the snapback was over, and has those hours."
        )
    return doubts


def _own_hours(seen: Seen) -> Mask:
    """(horizon,) the hours that the event touches, less those in which all its homes are in the next."""
    return np.asarray((seen.observed.affected & ~seen.later).any(axis=0))


def _setbacks(seen: Seen) -> Mask:
    """(n, horizon) the hours that are no pre-conditioning: an unbroken run of offsets ends in its setback."""
    way = np.sign(seen.observed.offset_f)
    ends = way.copy()
    for hour in reversed(range(way.shape[1] - 1)):
        ends[:, hour] = np.where(way[:, hour] * way[:, hour + 1], ends[:, hour + 1], way[:, hour])
    return way * ends > 0


def _promise(run: Manifest | None) -> NDArray[np.float64] | None:
    """(3, horizon) expected, low and high."""
    return np.array(run.plans["dispatch"].through_next_morning(AFTER_MIDNIGHT)) if run else None


def against_baseline(seen: Seen) -> NDArray[np.float64]:
    """(horizon,) the asked homes' adjusted mean of like days, less their load, scaled up for the unread."""
    observed = seen.observed
    read = (np.isfinite(observed.kwh + seen.like_days_kwh) & ~observed.dark)[observed.asked]
    usual, used = (
        np.where(read, kwh[observed.asked], 0).sum(axis=0) for kwh in (seen.like_days_kwh, observed.kwh)
    )
    before = slice(*(max(observed.first_hour - hours, 0) for hours in _ADJUSTMENT_HOURS))
    ratio = used[before].sum() / usual[before].sum() if usual[before].sum() > 0 else 1.0
    saved = np.clip(ratio, 1 - _MOST_ADJUSTMENT, 1 + _MOST_ADJUSTMENT) * usual - used
    counted = (~observed.dark & np.isfinite(seen.like_days_kwh))[observed.asked].sum(axis=0)
    share = read.sum(axis=0) / np.maximum(counted, 1)
    return np.where(observed.affected.any(axis=0), saved / np.where(share > 0, share, np.nan), 0)


def _cohorts(inputs: DayInputs, event: Event, seen: Seen) -> dict[str, NDArray[np.intp]]:
    """Each cohort's rows among the homes: the called run's, or else those that were told the same."""
    if event.run_id and not event.from_file:
        members = json.load(read_run_file(inputs.store, event.day.date, event.run_id, "cohorts.json"))
        return {name: seen.ids.get_indexer(ids) for name, ids in members.items()}
    asked = np.flatnonzero(seen.observed.asked)
    told = pd.DataFrame(seen.observed.offset_f[asked])
    groups = told.groupby(list(told), sort=False).indices.values()
    return {f"{event.day.date:%Y%m%d}-cohort-{n:03d}": asked[rows] for n, rows in enumerate(groups, start=1)}


def _cohort_rows(
    inputs: DayInputs,
    event: Event,
    run: Manifest | None,
    seen: Seen,
    measured: Measurement,
    cohorts: dict[str, NDArray[np.intp]],
) -> pd.DataFrame:
    promised, own = np.full(measured.saved_kwh.shape, np.nan), _own_hours(seen)
    if run and not event.from_file:
        name = PROFILE if run.plans["dispatch"].model == "dynamic" else "dispatch.parquet"
        profile = pd.read_parquet(read_run_file(inputs.store, run.date, run.run_id, name))
        hours = (profile["start"] - instant(event.day.span.start)) // pd.Timedelta(hours=1)
        promised[:] = 0
        promised[seen.ids.get_indexer(pd.Index(profile["premise_id"])), hours] = profile["expected_kwh"]
    rows = []
    for cohort, members in cohorts.items():
        for hour in np.flatnonzero(seen.observed.affected[members[0]] & own).tolist():
            found = measured.total(np.arange(len(own)) == hour, members)
            told = (
                cohort,
                len(members),
                instant(event.day.span.start + hour * HOUR),
                seen.observed.offset_f[members[0], hour],
            )
            rows.append(
                (event.day.date, *told, promised[members, hour].sum(), found.kwh, found.low, found.high)
            )
    figures = ["offset_f", "promised_kwh", "delivered_kwh", "low_kwh", "high_kwh"]
    return pd.DataFrame(rows, columns=["date", "cohort", "homes", "start", *figures])


def _premise_rows(
    event: Event, seen: Seen, measured: Measurement, cohorts: dict[str, NDArray[np.intp]]
) -> pd.DataFrame:
    """`delivered_kwh` is over the home's own setback, and `net_kwh` adds pre-conditioning and snapback."""
    affected = seen.observed.affected & _own_hours(seen)
    names = np.empty(len(seen.ids), object)
    for name, members in cohorts.items():
        names[members] = name
    table = pd.DataFrame({"date": event.day.date, "premise_id": seen.ids, "cohort": names})
    table["delivered_kwh"], table["delivered_sd_kwh"] = measured.by_home(_setbacks(seen) & affected)
    table["net_kwh"], table["net_sd_kwh"] = measured.by_home(affected)
    table["missing_readings"] = (affected & np.isnan(measured.saved_kwh)).sum(axis=1)
    return table[seen.observed.asked]


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value) + 0.0
