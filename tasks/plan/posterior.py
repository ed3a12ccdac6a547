"""Converts the response model to and from its stored form, and describes its calibration in words."""

import datetime as dt

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery import PRIOR, Belief, Dynamics, Planner, ResponseModel
from scheduling.delivery.dynamics import MODES, SETBACK_SIGN
from tasks.store.models import Calibration
from tasks.store.runs import StoredPosterior

# An event that calibration rejected as odd is a warning for this many days, and then a note.
_WARNING_DAYS = 21
_UNCALIBRATED = (
    "so the promise rests on what is typical of buildings. Yours may deliver half or twice as much, and the "
    "band allows for that."
)


def stored_posteriors(model: ResponseModel) -> dict[str, StoredPosterior]:
    return {
        mode: StoredPosterior(
            events=belief.events,
            medians=belief.dynamics._asdict(),
            covariance=belief.covariance.tolist(),
            day_to_day=belief.day_to_day.tolist(),
        )
        for mode, belief in zip(MODES, model, strict=True)
    }


def response_model(stored: dict[str, StoredPosterior]) -> ResponseModel:
    """Rebuild the response model from stored posteriors. A mode with no measured event gets the prior."""
    return ResponseModel(
        *(
            Belief(
                np.log(Dynamics(**found.medians)),
                np.array(found.covariance),
                np.array(found.day_to_day or prior.day_to_day),
                found.events,
            )
            if (found := stored.get(mode)) and found.events
            else prior
            for mode, prior in zip(MODES, PRIOR, strict=True)
        )
    )


def outlier_events(calibration: Calibration, today: dt.date, *, recent: bool) -> list[str]:
    return [
        f"The event of {date} is odd, and nothing was learnt from it: {why}. If it was never sent, "
        f"withdraw it with `setback call --date {date} --cancel`, or take it out of inputs.events."
        for date, why in calibration.odd.items()
        if ((today - date).days <= _WARNING_DAYS) == recent
    ]


def basis(planner: Planner, offset_f: NDArray[np.float64]) -> str:
    """Return text that says how many measured events support a plan with these (N, tau) offsets."""
    direction, model = planner.homes.direction, planner.model
    directions = direction[offset_f != 0] if offset_f.any() else direction
    in_use = {mode: model[k].events for k, mode in enumerate(MODES) if (directions == SETBACK_SIGN[k]).any()}
    if not any(belief.events for belief in model):
        return f"No event has been measured yet, {_UNCALIBRATED}"
    return " ".join(
        f"The {mode} response is learnt from {events} measured event{'s' * (events > 1)}."
        if events
        else f"No {mode} event has been measured yet, {_UNCALIBRATED}"
        for mode, events in in_use.items()
    )
