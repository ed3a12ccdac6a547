"""Settling an event: what it delivered, beside the promise and a day-matching baseline."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduling.delivery import AFTER_MIDNIGHT, Measurement, measure
from tasks.cluster import Cluster, no_progress
from tasks.errors import InputError
from tasks.events.baseline import against_baseline, baseline_total
from tasks.events.breakdown import cohort_rows, find_cohorts, premise_rows, turnout
from tasks.events.coverage import coverage, no_forecast
from tasks.events.event_hours import Mask, called_hours, counted_hours, net_hours, promise
from tasks.events.observe import EventReadings, observe
from tasks.forecast.checks import check_weather
from tasks.forecast.fit import fit_models
from tasks.inputs.events.event import Event, unknown_premises
from tasks.inputs.hindsight import Hindsight
from tasks.inputs.mappings import mapping_warnings
from tasks.inputs.record import ModelInputs
from tasks.screening.doubts import joined
from tasks.screening.report import for_metering, odd_size, quality_warnings, summarise
from tasks.store.history.sources import doubtful_ranks
from tasks.store.runs import Manifest, read_manifest
from tasks.store.settlements import SettledEvent, SettledHours, Totals

# Homes with no forecast count as saving nothing. If they are more than this share of the called homes, a low
# total is no evidence that the promise was missed.
_MOST_UNMODELLED = 0.1


@dataclass(frozen=True, eq=False)
class Settled:
    """One day's result, and its rows for the tables of cohorts, premises and data quality.

    `total_cells` and `net_cells` are the hours of each of the homes `ids` that those figures cover.
    """

    event: SettledEvent
    cohorts: pd.DataFrame
    premises: pd.DataFrame
    notes: tuple[str, ...]
    doubts: pd.DataFrame
    ids: "pd.Index[str]"
    total_cells: Mask
    net_cells: Mask


class UnmeasurableError(InputError):
    """The record holds too little to measure one day's event. Other days can still be settled."""


def settle_event(hindsight: Hindsight, event: Event, cluster: Cluster, *, strict: bool) -> Settled:
    """Measure an event with the models that a run for its day would use, fitting them if need be.

    A premise that only an events file names is an error if `strict`, and otherwise counts as saving nothing.
    """
    inputs = hindsight.inputs(event)
    store, premises = inputs.store, inputs.premises
    models = fit_models(inputs, cluster, no_progress)
    (seen,) = observe(inputs, models, [event], event.measured_until, cluster, no_progress)
    known = premises.table.index.union(premises.former.index).union(seen.known)
    if (unknown := unknown_premises([event], known)) and strict:
        raise InputError(unknown)
    day, doubts = event.day, joined([seen.doubts, inputs.weather.doubts])
    left_out = quality_warnings(doubts, day.span.start, len(seen.ids), day.timezone)
    if np.isnan(seen.observed.load[seen.observed.asked]).all():
        causes = no_forecast(inputs, seen)[seen.observed.asked].value_counts()
        raise UnmeasurableError(
            f"None of the homes asked on {event.day.date} can be forecast: "
            f"{'; '.join(f'{homes:,} with {why}' for why, homes in causes.items())}. Each needs the day's "
            f"weather, and 12 days of readings and weather before {inputs.day.model_date}. Check "
            + " ".join(["inputs.meter and inputs.weather.", *left_out])
        )
    run = read_manifest(store, event.day.date, event.run_id) if event.run_id else None
    measured, cohorts = measure(seen.observed, seen.evidence), find_cohorts(store, event, seen)
    warnings = [*filter(None, [unknown]), *inputs.weather.warnings, *doubtful_ranks(inputs.history.stretches)]
    sources = [
        *dict.fromkeys(stretch.source for stretch in inputs.history.stretches),
        *inputs.weather.sources,
    ]
    warnings += mapping_warnings(inputs.settings, sources, inputs.record.staged)
    # A feed that has always been on the wrong clock puts the event in the wrong hours.
    warnings += [text for text in check_weather(inputs, models, cluster) if "clock" in text]
    counted = counted_hours(event, run, seen.ids, seen.observed)
    described = _describe(
        inputs, event, run, seen, measured, counted, [*left_out, *odd_size(seen.observed.load), *warnings]
    )
    return Settled(
        described.model_copy(
            update={"made_from": hindsight.made_from(event), "data_quality": summarise(doubts)}
        ),
        cohort_rows(store, event, run, seen, measured, cohorts),
        premise_rows(event, seen, measured, cohorts),
        inputs.weather.notes,
        for_metering(doubts, day.timezone).assign(date=day.date),
        seen.ids,
        counted,
        net_hours(seen.observed),
    )


def _describe(
    inputs: ModelInputs,
    event: Event,
    run: Manifest | None,
    seen: EventReadings,
    measured: Measurement,
    counted: Mask,
    warnings: list[str],
) -> SettledEvent:
    observed, tau = seen.observed, event.day.span.hours
    own, promised = np.asarray(observed.affected.any(axis=0)), promise(run)
    baseline, missing = against_baseline(seen), np.isnan(measured.saved_kwh).sum(axis=0)
    hourly = [measured.total(hour & own) for hour in np.eye(len(own), dtype=bool)]

    def hours(part: slice) -> SettledHours:
        expected, low, high = [None] * 3 if promised is None else promised[:, part].tolist()
        return SettledHours(
            start=list(event.day.and_after(AFTER_MIDNIGHT).index("UTC")[part].to_pydatetime()),
            promised_kwh=expected,
            promised_low_kwh=low,
            promised_high_kwh=high,
            delivered_kwh=[_known(estimate.kwh) for estimate in hourly[part]],
            low_kwh=[_known(estimate.low) for estimate in hourly[part]],
            high_kwh=[_known(estimate.high) for estimate in hourly[part]],
            baseline_kwh=[_known(kwh) for kwh in baseline[part]],
            missing_readings=missing[part].tolist(),
        )

    def totals(cells: Mask, promised_hours: Mask) -> Totals:
        expected, low, high = (
            [None] * 3 if promised is None else promised[:, promised_hours].sum(axis=1).tolist()
        )
        estimate = measured.total(cells)
        return Totals(
            promised_kwh=expected,
            promised_low_kwh=low,
            promised_high_kwh=high,
            delivered_kwh=_known(estimate.kwh),
            low_kwh=_known(estimate.low),
            high_kwh=_known(estimate.high),
            baseline_kwh=_known(baseline_total(seen, cells)),
        )

    total, covered = (
        totals(counted, called_hours(event, run)),
        coverage(inputs, event, seen, measured, counted),
    )
    return SettledEvent(
        date=event.day.date,
        method=measured.method,
        source="file" if len(event.file_rows) else "ledger",
        run_id=event.run_id,
        fingerprint=event.fingerprint,
        asked=int(observed.asked.sum()),
        from_file=event.file_rows["premise_id"].nunique(),
        measured=covered.measured,
        unmeasured=covered.unmeasured,
        held_out=len(event.held_out),
        readings=int(observed.affected.sum()),
        missing_readings=int(missing.sum()),
        participation=turnout(measured, counted),
        event_hours=np.flatnonzero(counted.any(axis=0)).tolist(),
        total=total,
        net=totals(net_hours(observed), own),
        outside_band=_is_outside_band(event, run, seen, measured, total),
        hours=hours(slice(tau)),
        after_midnight=hours(slice(tau, None)),
        warnings=[*warnings, *covered.warnings],
    )


def _is_outside_band(
    event: Event, run: Manifest | None, seen: EventReadings, measured: Measurement, total: Totals
) -> bool:
    """Return whether the called homes' delivery in the call's hours lies outside the promised band.

    Homes and hours that an events file adds are left out, because the promise did not cover them.
    """
    if event.call is None or total.promised_low_kwh is None or total.promised_high_kwh is None:
        return False
    called = np.flatnonzero(seen.ids.isin(event.call.rows["premise_id"]) & seen.observed.asked)
    kwh = measured.total(called_hours(event, run), called).kwh
    unmodelled = np.isnan(seen.observed.load[called]).all(axis=1).sum() > _MOST_UNMODELLED * len(called)
    return bool(kwh > total.promised_high_kwh or (kwh < total.promised_low_kwh and not unmodelled))


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value) + 0.0
