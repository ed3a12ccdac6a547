"""A day that is planned with `window = "peak"`: the advice becomes that day's goal."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from scheduling.peaks.choice import TOO_SMALL
from tasks.cluster import Cluster
from tasks.forecast.checks import DayChecks
from tasks.inputs.day import DayInputs, gather_inputs
from tasks.peaks.advice import Adviser
from tasks.peaks.calls import shed_of
from tasks.plan.solve import Solved, Unsolved
from tasks.settings import Settings
from tasks.settings.schema import Goal
from tasks.store.peaks import PeakAdvice


def advised_settings(settings: Settings, advice: PeakAdvice | None) -> Settings:
    """Return the settings for one day: its window if it is called, and otherwise no goal and nobody asked."""
    if advice is None:
        return settings
    (day,), goal = advice.days, settings.goal
    if day.call:
        own = goal.model_copy(update={"kw": day.kw or goal.kw, "window": day.window})
        return settings.model_copy(update={"goal": own})
    return settings.model_copy(
        update={
            "goal": Goal(kwh=(0.0,) * 24),
            "contract": settings.contract.model_copy(update={"max_homes": 0, "holdout": 0.0}),
            "inputs": settings.inputs.model_copy(update={"feeders": None}),
        }
    )


def revised_advice(
    settings: Settings,
    advice: PeakAdvice,
    inputs: DayInputs,
    dispatch: Solved | Unsolved,
    also_called: Iterable[dt.date] | None,
) -> PeakAdvice | None:
    """Advise again with the plan's own shed and snapback. Return None if the plan can stand."""
    (day,), kw, hours = advice.days, np.zeros(24), advice.days[0].clock_hours
    if not day.call or isinstance(dispatch, Unsolved):
        return None
    kw[inputs.day.index.hour] = dispatch.dynamic_kwh[: inputs.day.span.hours]
    if kw[hours].mean() <= TOO_SMALL * (day.expected_peak_kw or 0):
        return None
    shed = shed_of(kw, hours.start, hours.stop)
    revised = Adviser(settings, day.date, day.date).on(day.date, also_called or (), shed)
    (new,) = revised.days
    if new.call and new.window == day.window and not new.kw:
        return None
    return revised.model_copy(update={"days": [new.model_copy(update={"kw": new.kw or day.kw})]})


def with_revised_goal(inputs: DayInputs, settings: Settings, workers: Cluster) -> DayInputs:
    """Return the day's inputs under the `settings` of a revised advice."""
    return replace(gather_inputs(settings, inputs.day.date, workers), files_read=inputs.files_read)


def with_advice(checks: DayChecks, advice: PeakAdvice | None) -> DayChecks:
    """Return the day's checks with any advice among their notes and warnings, so that the run keeps it."""
    if advice is None:
        return checks
    notes = (advice.days[0].statement(), *advice.notes, *checks.notes)
    return replace(checks, notes=notes, warnings=tuple(dict.fromkeys([*advice.warnings, *checks.warnings])))
