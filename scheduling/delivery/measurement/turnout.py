"""The evidence that one event gives of each home: whether it was reached, and how soon it overrode.

A home's chance of overriding in an hour is the fleet's rate, times its own impatience, times the offset.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from scheduling.delivery.building import deliver_under
from scheduling.delivery.dynamics import PRIOR
from scheduling.delivery.measurement.errors import OWN_SPREAD, own_correlation
from scheduling.delivery.measurement.observed import Observed
from scheduling.delivery.measurement.reports import Reports, Status, discomfort_f
from scheduling.delivery.promise_band import OWN_RELATIVE_SD, own_relative_sd
from scheduling.problem import Floats

IMPATIENCE = np.array([0.15, 0.5, 1.0, 2.0, 4.0])
IMPATIENCE_SHARES = np.array([0.22, 0.28, 0.28, 0.17, 0.05])
"""The levels of impatience that a home may have, and the share of homes at each. Their mean is about 1."""

# Meters are read against a fleet with this rate of overrides for each °F-hour, and this share not reached.
_USUAL_OVERRIDES, _USUAL_UNREACHED = 0.02, 0.15
# The event's response is one of these multiples of the prior's, and a home's differs by this share.
_SCALES, _OWN_SCALE_SD = np.geomspace(0.1, 4, 17), 0.35
# An appliance or a car can swamp an hour, so no reading counts as further than this from every outcome.
_MOST_SDS = 2.0


class Exposure(NamedTuple):
    """The (n,) °F-hours of setback that homes were reported to endure.

    A home that opted out did so after `kept` and by `until`. For any other, both are its whole setback.
    """

    kept: Floats
    until: Floats
    opted_out: NDArray[np.bool_]

    @classmethod
    def of(cls, reports: Reports, offset_f: Floats) -> "Exposure":
        by_hour, hour = discomfort_f(offset_f), np.arange(offset_f.shape[1])
        whole, leaving = by_hour.sum(axis=1), reports.status == Status.OPTED_OUT
        left = np.maximum(reports.left_hour, (by_hour > 0).argmax(axis=1))[:, None]
        kept = (by_hour * (hour < left)).sum(axis=1)
        until = np.where(np.isnan(reports.left_hour), whole, (by_hour * (hour <= left)).sum(axis=1))
        # An override after the setback's end changes nothing.
        leaving &= until > kept
        return cls(np.where(leaving, kept, whole), np.where(leaving, until, whole), leaving)


def reported_likelihood(status: NDArray[np.int8], exposure: Exposure, overrides: float) -> Floats:
    """Return (n, 1 + levels) each report's chance if its home was not reached, and at each impatience."""
    rates = overrides * IMPATIENCE
    reached = np.exp(-np.outer(exposure.kept, rates))
    reached -= exposure.opted_out[:, None] * np.exp(-np.outer(exposure.until, rates))
    offline = (status == Status.OFFLINE)[:, None]
    return np.hstack([offline, np.maximum(reached, 1e-12) * ~offline])


def metered_likelihood(event: Observed) -> Floats:
    """Return the same as `reported_likelihood` for the asked homes' readings, up to a factor for each home.

    Each home's shortfall is matched to what it would have saved had it left in each hour, or stayed. The
    result rests on this event alone. If the fleet as a whole did not respond, it says next to nothing.
    """
    rows = np.flatnonzero(event.asked)
    homes, offset_f = replace(event.homes.take(rows), compliance=np.ones(len(rows))), event.offset_f[rows]
    by_hour = discomfort_f(offset_f)
    hours = np.flatnonzero(by_hour.any(axis=0))
    read = np.isfinite(event.shortfall[rows]) & ~event.in_next_event[rows]
    per_sd = np.where(read, 1 / np.sqrt(np.nan_to_num(event.variance[rows]) + 1e-6), 0)
    obedient = [belief.dynamics._replace(offline=0.0, overrides=0.0) for belief in PRIOR]

    def saved(until: int) -> Floats:
        kept_f = offset_f * (np.arange(homes.horizon) < until)
        return np.asarray(deliver_under(homes, kept_f, obedient, None).saved_kwh * per_sd)

    whole, seen = saved(homes.horizon), np.nan_to_num(event.shortfall[rows]) * per_sd
    seen = np.clip(seen, 2 * np.minimum(whole, 0) - _MOST_SDS, 2 * np.maximum(whole, 0) + _MOST_SDS)
    precision = np.linalg.inv(OWN_SPREAD**2 * own_correlation(homes.horizon))
    match, strength = np.empty((2, len(rows), len(hours) + 1))
    for n, until in enumerate([*hours.tolist(), homes.horizon]):
        shape = whole if until == homes.horizon else saved(until)
        weighted = shape @ precision
        match[:, n], strength[:, n] = (weighted * seen).sum(axis=1), (weighted * shape).sum(axis=1)

    endured = np.pad(by_hour[:, hours].cumsum(axis=1), [(0, 0), (1, 0)])
    staying = np.exp(-_USUAL_OVERRIDES * endured[..., None] * IMPATIENCE)
    outcomes = -np.diff(staying, axis=1, append=0)
    usual = (1 - _USUAL_UNREACHED) * outcomes @ IMPATIENCE_SHARES
    some = slice(None, None, -(-len(rows) // 2000))

    def fit(scale: float) -> float:
        reached = logsumexp(_log_ratio(match[some], strength[some], scale), axis=1, b=usual[some])
        return float(np.logaddexp(reached, np.log(_USUAL_UNREACHED)).sum())

    # A premise that is a block of homes has no one thermostat, so its readings say nothing of one.
    one_home = own_relative_sd(homes) > OWN_RELATIVE_SD / 2
    ratios = _log_ratio(match, strength, max(_SCALES, key=fit)) * one_home[:, None]
    most = np.maximum(ratios.max(axis=1, keepdims=True), 0)
    return np.hstack([np.exp(-most), np.einsum("io,iol->il", np.exp(ratios - most), outcomes)]) + 1e-9


def _log_ratio(match: Floats, strength: Floats, scale: float) -> Floats:
    """Return the log likelihood of about `scale` times a response, against none, under normal errors."""
    own = (_OWN_SCALE_SD * scale) ** 2
    unexplained = own * (match - scale * strength) ** 2 / (1 + own * strength) - np.log1p(own * strength)
    return np.asarray(scale * match - scale**2 * strength / 2 + unexplained / 2)
