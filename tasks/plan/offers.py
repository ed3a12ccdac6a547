"""The largest flat reduction that a fleet can hold over a window."""

import datetime as dt

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery import Planner, largest_offer
from tasks.days import Day
from tasks.errors import InputError
from tasks.plan.pose import load_planner
from tasks.plan.posterior import basis
from tasks.settings.window import Window
from tasks.store import Store
from tasks.store.runs import DayOffer, require_run

PEAK_HOURS = 4
_WITHOUT_FEEDERS = (
    "Feeders' limits are left out, since an earlier release stored this run. Plan the day again to have them."
)


def offer_for(store: Store, date: dt.date, first: int, stop: int) -> DayOffer:
    """Return the published run's offer from clock hour `first` up to `stop`, which may be 24."""
    if stop <= first:
        raise InputError(f"The window ends ({stop:02d}:00) no later than it starts. Give --from before --to.")
    run = require_run(store, date)
    day = Day(date, run.timezone, 0)
    window = Window(first, stop).on(day)
    allowed = sorted(run.settings["contract"]["allowed_hours"])
    if outside := sorted(set(day.index.hour[window]).difference(allowed)):
        raise InputError(
            f"The contract of that run does not allow the hour from {outside[0]:02d}:00, only those from "
            f"{', '.join(map(str, allowed)) or 'none'}. Choose a window within them, or widen "
            "contract.allowed_hours and plan the day again."
        )
    offer = describe_offer(load_planner(store, run), day, window)
    if run.settings["inputs"].get("feeders") and (run.offer is None or run.offer.feeders is None):
        return offer.model_copy(update={"feeders": None, "basis": f"{offer.basis} {_WITHOUT_FEEDERS}"})
    return offer


def peak_offer(planner: Planner, day: Day, load_kw: NDArray[np.float64]) -> DayOffer | None:
    """Return the offer for the four consecutive allowed hours with the highest `load_kw` (tau,).

    The window is shorter if the contract allows no four in a row. If it allows no hour, return None.
    """
    for hours in range(PEAK_HOURS, 0, -1):
        fits = np.convolve(np.asarray(planner.allowed), np.ones(hours), "valid") == hours
        if fits.any():
            first = np.where(fits, np.convolve(load_kw, np.ones(hours), "valid"), -np.inf).argmax()
            return describe_offer(planner, day, np.isin(np.arange(len(load_kw)), first + np.arange(hours)))
    return None


def describe_offer(planner: Planner, day: Day, window: NDArray[np.bool_]) -> DayOffer:
    offer, (first, last) = largest_offer(planner, window), np.flatnonzero(window)[[0, -1]]
    plan, extra_kw = offer.plan, np.maximum(-offer.plan.expected_kwh[last + 1 :], 0)
    return DayOffer(
        start=day.index[first].to_pydatetime(),
        end=day.and_after(1).index(day.timezone)[last + 1].to_pydatetime(),
        expected_kw=offer.expected_kw,
        firm_kw=offer.firm_kw,
        homes=plan.enrolled,
        snapback_kw=float(extra_kw.max()),
        snapback_kwh=float(extra_kw.sum()),
        expected_kwh=plan.expected_kwh[: len(window)].tolist(),
        after_midnight_kwh=plan.expected_kwh[len(window) :].tolist(),
        basis=basis(planner, plan.offset_f),
        feeders=len(planner.feeders.limit_kw) if planner.feeders else 0,
    )
