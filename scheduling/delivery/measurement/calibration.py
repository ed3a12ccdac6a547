"""Calibration of the fleet's `Dynamics` on measured events, by penalised least squares.

In each hour of an event, a home's shortfall from its forecast is what the model says it saved, plus the
forecast's error. That error, the model's own error in that hour and the day's departure from the usual
parameters are integrated out, so that no single event gets too much weight.

Homes that kept to the same offsets are summed before they are fitted. One home's forecast is noisy, so a fit
home by home would be drawn towards no response, and most of all in the snapback.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scheduling.delivery.building import deliver_under
from scheduling.delivery.dynamics import PRIOR, SETBACK_SIGN, Belief, ResponseModel, dynamics_at
from scheduling.delivery.measurement.observed import DRIVER_MEAN, DRIVER_SD, Observed
from scheduling.delivery.promise_band import HOURLY_MODEL_SD, own_relative_sd
from scheduling.problem import Floats
from scheduling.threads import over_each

LEARNING_VERSION = 4
"""Raise this whenever the prior, the building model or the calibration changes: it keys the cache.
"""

_ROUNDS, _SETTLED, _LONGEST_STEP, _NUDGE = 12, 0.01, 0.7, 0.02
# One home's errors are correlated across hours, so each hour says less than its variance suggests.
_NOISE_FACTOR = 2.0
# An event calibrates a mode only if more than this share of its measured degree-hours were in that mode.
_LEAST_SHARE = 0.2
# An event is an outlier ("odd") if it delivered under this share of the usual response, or over its inverse,
# and is also _ODD_SDS standard errors away. The looser ratio applies with fewer than two other events.
_ODD_RATIO, _ODD_RATIO_ALONE, _ODD_SDS = 0.45, 0.3, 3.0


class Learnt(NamedTuple):
    """The result of calibration.

    `used` lists the indices of the events behind `model`. `odd` gives the reason for each rejected index.
    """

    model: ResponseModel
    used: list[int]
    odd: dict[int, str]


def learn(events: Sequence[Observed], prior: ResponseModel = PRIOR) -> Learnt:
    """Calibrate the prior on the events, separately for each mode, leaving out outages and outliers.

    Each event should include homes that were not asked, held out or not: they show the forecast's error.
    """
    odd = {n: "many homes lost power or meter readings" for n, event in enumerate(events) if event.outage}
    posteriors, used = [], set()
    for mode, belief in enumerate(prior):
        teaching = {n: event for n, event in enumerate(events) if n not in odd and _calibrates(event, mode)}
        odd |= _odd({n: _delivered_share(event, prior) for n, event in teaching.items()})
        teaching = {n: event for n, event in teaching.items() if n not in odd}
        posteriors.append(_update(list(teaching.values()), prior, mode) if teaching else belief)
        used |= set(teaching)
    return Learnt(ResponseModel(*posteriors), sorted(used), odd)


def _calibrates(event: Observed, mode: int) -> bool:
    direction = event.homes.direction[:, np.arange(event.homes.horizon) % event.homes.hours]
    seen = np.abs(event.offset_f) * np.isfinite(event.shortfall) * (direction != 0)
    return bool(seen[direction == SETBACK_SIGN[mode]].sum() > _LEAST_SHARE * seen.sum())


def _update(events: list[Observed], prior: ResponseModel, mode: int) -> Belief:
    """Return one mode's posterior: its peak by Gauss-Newton steps, and a covariance from the curvature."""
    belief, numbers = prior[mode], prior[mode].mean.copy()
    prior_precision, same = np.linalg.inv(belief.covariance), np.eye(len(numbers))
    for round_ in range(_ROUNDS):
        precision, pull = prior_precision.copy(), prior_precision @ (belief.mean - numbers)
        tried = [{mode: numbers + step} for step in (0, *(_NUDGE * same))]
        for event in events:
            saved, *nudged = over_each(partial(_saved, event, prior), tried, None)
            slopes = (np.stack(nudged, axis=-1) - saved[..., None]) / _NUDGE
            information, score = _evidence(event, saved, slopes)
            damping = np.linalg.inv(same + information @ belief.day_to_day)
            precision += damping @ information
            pull += damping @ score
        step = np.linalg.solve(precision, pull)
        # The equipment's limits put kinks in the fit, across which full steps would oscillate for ever.
        numbers += step * min(1, _LONGEST_STEP / np.abs(step).max(initial=1e-12)) * (1 if round_ < 4 else 0.5)
        if step @ precision @ step < _SETTLED:
            break
    covariance = np.linalg.inv(precision)
    return replace(
        belief, mean=numbers, covariance=(covariance + covariance.T) / 2, events=belief.events + len(events)
    )


def _saved(event: Observed, model: ResponseModel, changed: dict[int, Floats]) -> Floats:
    by_mode = [dynamics_at(changed.get(mode, belief.mean)) for mode, belief in enumerate(model)]
    return deliver_under(event.homes, event.obeyed_f, by_mode, 1, event.reported).saved_kwh.astype(np.float64)


def _evidence(event: Observed, saved: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Return the (P, P) matrix and (P,) right side of the normal equations for one event.

    `slopes` (n, horizon, P) are the derivatives of `saved` by the P unknowns. The forecast's and the model's
    hourly errors are integrated out.
    """
    count = slopes.shape[-1]
    information, score = np.zeros((count, count)), np.zeros(count)
    prior_sd, own_sd = np.append(DRIVER_SD, HOURLY_MODEL_SD), own_relative_sd(event.homes)
    for hour in np.flatnonzero(event.affected.any(axis=0)).tolist():
        read = np.isfinite(event.shortfall[:, hour])
        if not read.any():
            continue
        drivers, expected, forecast = event.drivers(hour), saved[:, hour], event.variance[:, hour]
        # The floor keeps small, steady homes from outweighing the large ones that dominate a plan.
        variance = _NOISE_FACTOR * (forecast + np.median(forecast[read])) / 2 + (own_sd * expected) ** 2
        left = event.shortfall[:, hour] - expected - drivers @ DRIVER_MEAN
        by_home = np.column_stack([drivers, expected, slopes[:, hour], left, variance])
        by_cohort = event.cohorts @ np.where(read[:, None], by_home, 0)
        columns, weight = by_cohort[:, :-1], 1 / (by_cohort[:, -1] + 1e-12)
        sums, errors = columns.T @ (columns * weight[:, None]), len(prior_sd)
        absorbed = np.linalg.solve(sums[:errors, :errors] + np.diag(prior_sd**-2), sums[:errors, errors:])
        left = sums[errors:, errors:] - sums[errors:, :errors] @ absorbed
        information += left[:-1, :-1]
        score += left[:-1, -1]
    return information, score


def _delivered_share(event: Observed, model: ResponseModel) -> tuple[float, float]:
    """Return what the event delivered as a multiple of what the model expects, and its standard error."""
    saved = _saved(event, model, {})
    information, score = _evidence(event, saved, saved[..., None])
    precision = float(information[0, 0]) + 1e-9
    return 1 + float(score[0]) / precision, precision**-0.5


def _odd(shares: dict[int, tuple[float, float]]) -> dict[int, str]:
    """Return a reason for each outlier, given each event's `_delivered_share`.

    An outlier is far from the median of the other events' shares and the prior's, which is 1. The furthest is
    removed first, and the rest are then judged again.
    """
    odd: dict[int, str] = {}
    while True:
        ratios = {}
        for n, (share, sd) in shares.items():
            others = [other for m, (other, _) in shares.items() if m != n and m not in odd]
            usual, limit = float(np.median([1, *others])), _ODD_RATIO if len(others) > 1 else _ODD_RATIO_ALONE
            far = not limit * usual <= share <= usual / limit and abs(share - usual) > _ODD_SDS * sd
            if far and n not in odd and usual > 0:
                ratios[n] = max(share / usual, 1e-3)
        if not ratios:
            return odd
        worst = max(ratios, key=lambda n: abs(np.log(ratios[n])))
        odd[worst] = f"its homes gave {ratios[worst]:.0%} of the usual response"
