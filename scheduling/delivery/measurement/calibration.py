"""Calibration of the fleet's `Dynamics` on measured events, by penalised least squares.

Each day's departure from the usual parameters is integrated out, so that no single event gets too much
weight. How large those departures are is learnt too.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scheduling.delivery.building import deliver_under
from scheduling.delivery.dynamics import PRIOR, SETBACK_SIGN, Belief, ResponseModel, dynamics_at
from scheduling.delivery.measurement.evidence import Evidence
from scheduling.delivery.measurement.observed import Observed
from scheduling.problem import Floats, Integers
from scheduling.threads import over_each

LEARNING_VERSION = 4
"""Raise this whenever the prior, the building model or the calibration changes: it keys the cache.
"""

_ROUNDS, _SETTLED, _LONGEST_STEP, _NUDGE = 12, 0.01, 0.7, 0.02
# The fit's slopes come from at most this many homes of each cohort.
_SLOPE_HOMES = 20
# The prior's variation from day to day has the weight of this many events.
_USUAL_IS_WORTH_EVENTS = 4
# The fit takes the prior as Student's t with these degrees of freedom. It holds a usual fleet near its centre
# against the noise of a few events, and lets an unusual one go. The covariance takes it as normal.
_PRIOR_FREEDOM = 4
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
    evidence = {
        n: Evidence.of(event) for n, event in enumerate(events) if n not in odd and event.obeyed_f.any()
    }
    posteriors, used = [], set()
    for mode, belief in enumerate(prior):
        teaching = {n: own for n, own in evidence.items() if n not in odd and _calibrates(own.event, mode)}
        odd |= _odd({n: _delivered_share(event, prior) for n, event in teaching.items()})
        teaching = {n: event for n, event in teaching.items() if n not in odd}
        posteriors.append(_update(list(teaching.values()), prior, mode) if teaching else belief)
        used |= set(teaching)
    return Learnt(ResponseModel(*posteriors), sorted(used), odd)


def _calibrates(event: Observed, mode: int) -> bool:
    direction = event.homes.direction[:, np.arange(event.homes.horizon) % event.homes.hours]
    seen = np.abs(event.obeyed_f) * np.isfinite(event.shortfall) * (direction != 0)
    return bool(seen[direction == SETBACK_SIGN[mode]].sum() > _LEAST_SHARE * seen.sum())


def _update(events: list[Evidence], prior: ResponseModel, mode: int) -> Belief:
    """Return one mode's posterior: its peak by Gauss-Newton steps, and a covariance from the curvature."""
    belief, numbers = prior[mode], prior[mode].mean.copy()
    prior_precision, same = np.linalg.inv(belief.covariance), np.eye(len(numbers))
    for round_ in range(_ROUNDS):
        apart = belief.mean - numbers
        trust = (_PRIOR_FREEDOM + len(apart)) / (_PRIOR_FREEDOM + apart @ prior_precision @ apart)
        precision, pull = trust * prior_precision, trust * prior_precision @ apart
        fits = over_each(partial(_linearised, model=prior, mode=mode, numbers=numbers), events, None)
        for event, fit in zip(events, fits, strict=True):
            information, score = event.equations(*fit)
            damping = np.linalg.inv(same + information @ (event.mildness * belief.day_to_day))
            precision += damping @ information
            pull += damping @ score
        step = np.linalg.solve(precision, pull)
        # The equipment's limits put kinks in the fit, across which full steps would oscillate for ever.
        numbers += step * min(1, _LONGEST_STEP / np.abs(step).max(initial=1e-12)) * (1 if round_ < 4 else 0.5)
        if step @ precision @ step < _SETTLED:
            break
    covariance = np.linalg.inv(precision + (1 - trust) * prior_precision)
    spread = _spread([_surprise(*pair, belief.day_to_day) for pair in zip(events, fits, strict=True)])
    return Belief(
        numbers, (covariance + covariance.T) / 2, spread * belief.day_to_day, belief.events + len(events)
    )


def _saved(
    own: Evidence, model: ResponseModel, changed: dict[int, Floats], some: Integers | slice = np.s_[:]
) -> Floats:
    """Return the (homes, T) kWh that `some` of the event's `rows` should have saved, where they were read."""
    event, rows = own.event, own.rows[some]
    by_mode = [dynamics_at(changed.get(mode, belief.mean)) for mode, belief in enumerate(model)]
    saved = deliver_under(event.homes.take(rows), event.obeyed_f[rows], by_mode, 1, event.reported[rows])
    return np.asarray(saved.saved_kwh[:, own.hours] * own.read[some], np.float64)


def _linearised(own: Evidence, model: ResponseModel, mode: int, numbers: Floats) -> tuple[Floats, Floats]:
    """Return what the homes should have saved, and each cohort's (G, T, P) slopes by the mode's `numbers`."""
    saved = _saved(own, model, {mode: numbers})
    some = np.flatnonzero((own.cohorts * own.cohorts.cumsum(axis=1)).sum(axis=0) <= _SLOPE_HOMES)
    nudged = [_saved(own, model, {mode: numbers + step}, some) for step in _NUDGE * np.eye(len(numbers))]
    size = np.abs(saved).sum(axis=1) + 1e-9
    weights = own.cohorts[:, some] * (own.cohorts @ size / (own.cohorts[:, some] @ size[some]))[:, None]
    return saved, np.einsum("gi,pit->gtp", weights, np.array(nudged) - saved[some], optimize=True) / _NUDGE


def _surprise(own: Evidence, fit: tuple[Floats, Floats], day_to_day: Floats) -> tuple[float, float, float]:
    """Return how far an event's size is from the fit's, and the variances due to measuring and to the day."""
    saved, slopes = fit
    information, score = own.equations(saved, np.dstack([own.cohorts @ saved, slopes]))
    precision = information[0, 0] + 1e-9
    size_slopes = information[0, 1:] / precision
    return score[0] / precision, 1 / precision, own.mildness * size_slopes @ day_to_day @ size_slopes


def _spread(surprises: list[tuple[float, float, float]]) -> float:
    """Return the factor that the events put on the prior's day-to-day covariance."""
    miss, measuring, usual = np.array(surprises).T
    factors, count = np.geomspace(0.2, 30, 30), len(miss)
    variance = measuring + factors[:, None] * usual
    # The fit has taken up one event's worth of the misses.
    log_chance = -((miss**2 / variance).sum(axis=1) + (1 - 1 / count) * np.log(variance).sum(axis=1)) / 2
    log_chance -= _USUAL_IS_WORTH_EVENTS / 2 * (np.log(factors) + 1 / factors)
    return float(np.exp(np.average(np.log(factors), weights=np.exp(log_chance - log_chance.max()))))


def _delivered_share(own: Evidence, model: ResponseModel) -> tuple[float, float]:
    """Return what the event delivered as a multiple of what the model expects, and its standard error."""
    saved, share = _saved(own, model, {}), 1.0
    # Large errors are clipped, so a share far from 1 takes a few steps.
    for _ in range(3):
        information, score = own.equations(share * saved, (own.cohorts @ saved)[..., None])
        precision = float(information[0, 0]) + 1e-9
        share += float(score[0]) / precision
    return share, precision**-0.5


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
