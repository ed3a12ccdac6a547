"""Past events, each promised from the earlier ones alone, beside what it delivered."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, deliver
from scheduling.delivery.promise_band import band_of, possible_deliveries, relative_variance
from tasks.cluster import Cluster, Progress, no_progress
from tasks.errors import InputError
from tasks.events.calibration import calibrate_response
from tasks.events.replay_page import replay_page, track_record
from tasks.events.settle import Settled, settle_event
from tasks.events.settlement import hour_rows, past_events
from tasks.events.snapback import with_snapback
from tasks.forecast.cube import forecast_fleet
from tasks.forecast.fit import fit_models
from tasks.inputs.day import DayInputs, gather_inputs
from tasks.inputs.events.event import Event
from tasks.plan.pose import expected_homes
from tasks.plan.posterior import model_for
from tasks.publish.pages import write_page
from tasks.settings import Settings
from tasks.settings.schema import Goal
from tasks.store.objects import REPLAYS
from tasks.store.replays import Replay, ReplayedEvent
from tasks.store.runs import new_run_id
from tasks.store.settlements import SettledHours, Totals

_DYNAMIC = (
    'These are the dynamic model\'s promises. They say nothing of plans made with response.model = "steady".'
)
_PROMISED = ("promised_kwh", "promised_low_kwh", "promised_high_kwh")


@dataclass(frozen=True, eq=False)
class _Promise:
    """`saved_kwh` has a row for each home and a column for each hour. `fleet_kwh` is (3, horizon)."""

    saved_kwh: pd.DataFrame
    fleet_kwh: NDArray[np.float64]
    events_learned: int
    on_forecast: bool
    warnings: list[str]


def replay_events(
    settings: Settings, dates: Sequence[dt.date], cluster: Cluster, progress: Progress
) -> Replay:
    """Replay the events of `dates`, and store the result. No plan, call or settlement is changed."""
    notes = [_DYNAMIC] * (settings.response.model == "steady")
    events, hindsight = past_events(settings, dates, cluster, notes)
    if hindsight is None:
        return Replay(path=None, timezone=settings.timezone, events=[], notes=notes)
    replayed, unsettled = [], {}
    for done, event in enumerate(events):
        progress(done, len(events))
        try:
            settled = settle_event(hindsight, event, cluster, strict=False)
            replayed.append(_beside(settled, _promise(settings, event, cluster)))
            notes += settled.notes
        except InputError as error:
            unsettled[event.day.date] = str(error)
    if not replayed:
        raise InputError(unsettled[events[0].day.date])
    progress(len(events), len(events))
    store, key = hindsight.record.store, f"{REPLAYS}/{replayed[0].date}_{replayed[-1].date}/{new_run_id()}"
    replay = Replay(
        path=store.locate(key),
        timezone=settings.timezone,
        events=replayed,
        unsettled=unsettled,
        notes=list(dict.fromkeys(notes)),
        record=track_record(replayed),
    )
    write_page(replay_page(replay), replay, {"hours": pd.concat(map(hour_rows, replayed))}, store, key)
    return replay


def _promise(settings: Settings, event: Event, cluster: Cluster) -> _Promise:
    """Return what a run on the day before would have expected of the event's offsets."""
    warnings: list[str] = []
    inputs = _inputs_then(settings, event.day.date, cluster, warnings)
    models = fit_models(inputs, cluster, no_progress)
    fleet = forecast_fleet(inputs, models, cluster, no_progress)
    calibration = calibrate_response(inputs, models, fleet, cluster, no_progress)
    homes = expected_homes(inputs, with_snapback(inputs, fleet, calibration), calibration)
    ids, model = fleet.premises.index, model_for(calibration.posteriors, fleet.premises)
    offset_f = event.offsets_f(ids, event.day.and_after(AFTER_MIDNIGHT))
    saved_kwh = deliver(homes, offset_f, model).saved_kwh.astype(np.float64)
    expected, variance = saved_kwh.sum(axis=0), relative_variance(homes, model) @ saved_kwh**2
    possible = possible_deliveries(homes, offset_f, model, expected, variance, None, inputs.forecast_error)
    weight = _standing_in(inputs, event, ids[homes.compliance > 0], warnings)
    return _Promise(
        pd.DataFrame(weight * saved_kwh, ids),
        weight * np.array([expected, *band_of(possible, expected)]),
        len(calibration.used),
        inputs.forecast_error is not None,
        warnings,
    )


def _standing_in(inputs: DayInputs, event: Event, promised: "pd.Index[str]", warnings: list[str]) -> float:
    """Return the factor by which the `promised` homes cover those that the premises file has dropped."""
    asked, listed = event.affected.index, inputs.premises.listed.index
    gone = (inputs.premises.terms(asked, inputs.settings)["compliance"] == 0).to_numpy()
    gone = gone | (~asked.isin(listed) & asked.isin(inputs.stations.index))
    if lacking := int((~gone & ~asked.isin(promised)).sum()):
        warnings.append(f"The promise leaves out {lacking:,} home(s) that a run would have excluded.")
    if gone.any():
        warnings.append(
            f"{gone.sum():,} of its homes have left the premises file or now have a compliance of 0. They "
            "are promised what the others are for each degree-hour."
        )
    degree_hours = np.abs(event.offsets_f(asked, event.day.and_after(AFTER_MIDNIGHT))).sum(axis=1)
    return float(1 + degree_hours[gone].sum() / (degree_hours[asked.isin(promised)].sum() or np.inf))


def _inputs_then(settings: Settings, date: dt.date, cluster: Cluster, warnings: list[str]) -> DayInputs:
    """Return the day's inputs without those of a goal. Observed weather stands in for a missing forecast."""
    unused = {"system_load": None, "feeders": None}

    def without(keys: dict[str, None]) -> Settings:
        return settings.model_copy(update={"goal": Goal(), "inputs": settings.inputs.model_copy(update=keys)})

    try:
        return gather_inputs(without(unused), date, cluster)
    except InputError as error:
        if settings.inputs.forecast is None:
            raise
        warnings.append(f"It is promised on observed weather, since its forecast cannot be used. {error}")
        return gather_inputs(without(unused | {"forecast": None}), date, cluster)


def _beside(settled: Settled, promise: _Promise) -> ReplayedEvent:
    """Return the settled event with `promise` in place of any that a run made."""
    event, tau = settled.event, len(settled.event.hours.start)
    saved_kwh = promise.saved_kwh.reindex(settled.ids, fill_value=0).to_numpy()

    def hours(own: SettledHours, part: slice) -> SettledHours:
        return own.model_copy(update=dict(zip(_PROMISED, promise.fleet_kwh[:, part].tolist(), strict=True)))

    def totals(own: Totals, cells: NDArray[np.bool_]) -> Totals:
        spread = (promise.fleet_kwh - promise.fleet_kwh[0])[:, cells.any(axis=0)].sum(axis=1)
        return own.model_copy(
            update=dict(zip(_PROMISED, (saved_kwh[cells].sum() + spread).tolist(), strict=True))
        )

    total = totals(event.total, settled.total_cells)
    kwh, low, high = np.array([total.delivered_kwh, total.promised_low_kwh, total.promised_high_kwh], float)
    changed = {
        "total": total,
        "net": totals(event.net, settled.net_cells),
        "hours": hours(event.hours, slice(tau)),
        "after_midnight": hours(event.after_midnight, slice(tau, None)),
        "outside_band": bool(kwh < low or kwh > high),
        "warnings": [*event.warnings, *promise.warnings],
    }
    return ReplayedEvent(
        **dict(event) | changed,
        events_learned=promise.events_learned,
        weather="forecast" if promise.on_forecast else "observed",
    )
