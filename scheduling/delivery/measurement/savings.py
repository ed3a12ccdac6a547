"""What an event delivered: the asked homes' shortfall from their forecast, less the forecast's own error.

With a hold-out, that error is estimated by a regression on the homes left alone. Without one it is
extrapolated from the hours before the event, and the band is as wide as the same homes' recent errors were.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from scheduling.delivery.measurement.errors import (
    DRIVER_MEAN,
    DRIVER_SD,
    OWN_SPREAD,
    decaying,
    own_correlation,
    shared_correlation,
)
from scheduling.delivery.measurement.observed import Observed, tolerated_exceptions
from scheduling.delivery.measurement.reports import Status
from scheduling.problem import Floats
from scheduling.thermal import FleetEvidence, fleet_variance
from scheduling.thermal.checks.scores import BAND_SDS

# With fewer hold-outs read than this, the asked homes' own past is the better guide to the forecast's error.
FEWEST_HELD_OUT = 10

# The prior for one home's errors has the weight of this many hold-outs.
_USUAL_IS_WORTH = 10
_SHARED_CORRELATION = 0.8
# Occupants may act ahead of an event, so the hours just before it are skipped. The error in each earlier hour
# is clipped to this many standard deviations.
_SKIPPED_HOURS, _MOST_SDS = 2, 2.0
_LAGS = 12
# A total leaves out an hour of at most this share of the homes, if nobody can stand in for them.
MOST_UNKNOWN = 0.25
# Asked homes differ a little from the hold-outs. Placebo events show that errors are larger by this factor.
_ASKED_SD_FACTOR = 1.06
# The recent error at each hour of the clock carries on by this share, and fades by half in this many days.
_LASTING_SHARE, _HALF_LIFE_DAYS = 0.8, 7


class Estimate(NamedTuple):
    """kWh saved, and its standard error. Both are NaN where nothing was read."""

    kwh: float
    sd: float

    @property
    def low(self) -> float:
        """The lower end of the 80% band, in kWh."""
        return self.kwh - BAND_SDS * self.sd

    @property
    def high(self) -> float:
        return self.kwh + BAND_SDS * self.sd


class _Errors(NamedTuple):
    """The forecast's error in hour t is drivers[t] @ coefficients[t], plus each home's own.

    drivers: (horizon, n, k) the regressors.
    coefficient_covariance: (horizon, k, horizon, k) that of the (horizon, k) coefficients.
    own_sd: (n, horizon) the standard deviation of each home's own error, in kWh.
    own_likeness: (horizon, horizon) the correlation of a home's own errors.
    """

    drivers: Floats
    coefficients: Floats
    coefficient_covariance: Floats
    own_sd: Floats
    own_likeness: Floats


@dataclass(frozen=True, eq=False)
class Measurement:
    """The measured savings of one event.

    `saved_kwh` (n, horizon) is 0 outside a home's affected hours, and NaN where it was not read.
    """

    method: Literal["holdout", "forecast"]
    observed: Observed
    saved_kwh: Floats
    _errors: _Errors

    def total(self, hours: NDArray[np.bool_], rows: NDArray[np.intp] | None = None) -> Estimate:
        """Return the kWh saved in `hours` by the homes in `rows`, or by all the asked homes.

        `hours` is a (horizon,) mask, or (n, horizon) for each home's own. Homes with readings stand in for
        those without. The result is NaN if nothing was read, or if in some hour over a quarter of the homes
        have no stand-in.
        """
        rows = np.flatnonzero(self.observed.asked) if rows is None else rows
        wanted = hours[rows] if hours.ndim == 2 else np.broadcast_to(hours, (len(rows), len(hours)))
        hours = np.asarray(wanted.any(axis=0))
        wanted = wanted[:, hours]
        errors, cells = self._errors, (rows[:, None], np.flatnonzero(hours))
        stands_for, saved = np.where(wanted, self.stands_for[cells], 0), np.nan_to_num(self.saved_kwh[cells])
        affected, read = self.observed.affected[cells] & wanted, (stands_for > 0).any(axis=0)
        # An hour in which all the homes are dark is unknown too. Homes without a forecast never are.
        unknown = np.isnan(stands_for) | affected & self.observed.dark[cells] & ~read
        too_many = unknown.sum(axis=0) > tolerated_exceptions(max(len(rows), 1), MOST_UNKNOWN)
        if too_many.any() or (affected.any() and not read.any()):
            return Estimate(np.nan, np.nan)
        stands_for = np.nan_to_num(stands_for)
        own = np.sqrt(stands_for) * errors.own_sd[cells]
        shared = np.einsum("it,tik->tk", stands_for, errors.drivers[cells[1][:, None], rows])
        variance = ((own @ errors.own_likeness[np.ix_(hours, hours)]) * own).sum()
        variance += np.einsum(
            "tk,tksl,sl->", shared, errors.coefficient_covariance[hours][:, :, hours], shared
        )
        variance += ((np.sqrt(stands_for * np.maximum(stands_for - 1, 0)) * saved).sum(axis=1) ** 2).sum()
        return Estimate(float((stands_for * saved).sum()), float(np.sqrt(max(variance, 0))))

    def by_home(self, hours: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Return each home's kWh saved in its (n, horizon) `hours`, and the standard error.

        Both are (n,), and NaN for a home with a missing reading in those hours.
        """
        errors = self._errors
        own, shared = (
            errors.own_sd * hours,
            np.einsum("it,tik->itk", hours, errors.drivers).reshape(len(hours), -1),
        )
        variance = ((own @ errors.own_likeness) * own).sum(axis=1)
        variance += ((shared @ errors.coefficient_covariance.reshape(shared.shape[1], -1)) * shared).sum(
            axis=1
        )
        kwh = np.where(hours, self.saved_kwh, 0).sum(axis=1)
        return kwh, np.where(np.isnan(kwh), np.nan, np.sqrt(variance))

    @cached_property
    def stands_for(self) -> Floats:
        """(n, horizon) the weights that scale the readings up to cover the homes without one.

        A reading stands in only for homes whose setpoint is moved the same way in that hour, and never for
        one that is dark or has no forecast. Homes that opted out stand in only for each other. So do those
        that never began, which saved nothing if none of them was read. The weight is NaN for any other home
        that has no stand-in.
        """
        observed, size = self.observed, self._errors.own_sd.mean(axis=1)
        counted = observed.affected & ~observed.dark & np.isfinite(observed.load)
        stands_for = np.zeros(counted.shape)
        unmoved = ~observed.obeyed_f.any(axis=1, keepdims=True)
        kinds = np.where(
            unmoved, -2, np.sign(observed.obeyed_f) + 3 * (observed.status == Status.OPTED_OUT)[:, None]
        )
        for kind in np.unique(kinds):
            alike = counted & (kinds == kind)
            read = alike & ~np.isnan(self.saved_kwh)
            stands_for += read * (size @ alike) / np.maximum(size @ read, 1e-12)
            stands_for[alike & ~read.any(axis=0) & ~unmoved] = np.nan
        return stands_for


def measure(observed: Observed, evidence: FleetEvidence) -> Measurement:
    """Measure an event's savings, against its hold-outs if enough were read, or else against the forecast.

    `evidence` is how the asked homes' forecasts fared in the weeks before.
    """
    during = observed.offset_f.any(axis=0)
    held_out = observed.held_out & ~observed.asked
    enough = np.isfinite(observed.shortfall[held_out][:, during]).any(axis=1).sum() >= FEWEST_HELD_OUT
    errors = _from_holdout(observed, held_out) if enough else _from_past(observed, evidence)
    saved = observed.shortfall - np.einsum("tik,tk->it", errors.drivers, errors.coefficients)
    return Measurement(
        "holdout" if enough else "forecast", observed, np.where(observed.affected, saved, 0), errors
    )


def _from_holdout(observed: Observed, held_out: NDArray[np.bool_]) -> _Errors:
    """Estimate the forecast's error by a weighted regression on the hold-outs in each hour.

    The smaller the hold-out, the more the coefficients are shrunk towards those of the hours around them.
    """
    horizon = observed.homes.horizon
    drivers = np.array([observed.drivers(hour) for hour in range(horizon)])
    sd = np.sqrt(np.nan_to_num(observed.variance))
    x, y = drivers[:, held_out], observed.shortfall[held_out].T
    read = np.isfinite(y)
    # The floor keeps a few very steady homes from outweighing those that resemble the asked ones.
    held_sd = np.hypot(sd[held_out].T, np.median(sd[held_out], axis=0)[:, None] / 2) + 1e-9
    weighted = x * (read / (OWN_SPREAD * held_sd) ** 2)[..., None]
    # Before the event, the earlier errors among the drivers include the hour's own, so its fit stands apart.
    during = np.arange(horizon) >= observed.first_hour
    prior = np.kron(shared_correlation(horizon) * np.equal.outer(during, during), np.diag(DRIVER_SD**2))
    inverse = np.linalg.inv(block_diag(*np.einsum("tik,til->tkl", weighted, x)) + np.linalg.inv(prior))
    pull = np.einsum("tik,ti->tk", weighted, np.nan_to_num(y - x @ DRIVER_MEAN))
    coefficients = DRIVER_MEAN + (inverse @ pull.ravel()).reshape(pull.shape)

    left = np.nan_to_num(y - np.einsum("tik,tk->ti", x, coefficients))
    pairs, size = (read * sd[held_out].T) @ (read * sd[held_out].T).T, np.mean(sd[held_out] ** 2)
    usual = OWN_SPREAD**2 * own_correlation(horizon)
    products = (left @ left.T + _USUAL_IS_WORTH * size * usual) / (pairs + _USUAL_IS_WORTH * size)
    spread = np.sqrt(products.diagonal())
    likeness, own_sd = products / np.outer(spread, spread), _ASKED_SD_FACTOR * sd * spread
    noise = weighted * own_sd[held_out].T[..., None]
    of_pull = np.einsum("tik,sil->tksl", noise, noise, optimize=True) * likeness[:, None, :, None]
    covariance = inverse @ (of_pull.reshape(prior.shape) + np.linalg.inv(prior)) @ inverse
    return _Errors(drivers, coefficients, covariance.reshape(of_pull.shape), own_sd, likeness)


def _from_past(observed: Observed, evidence: FleetEvidence) -> _Errors:
    """Estimate the forecast's error without a hold-out.

    The asked homes' total error is taken as a Gaussian process about its recent mean at each hour of the
    clock, conditioned on the hours before the event.
    """
    horizon, asked = observed.homes.horizon, observed.asked[:, None]
    load, variance = (np.nan_to_num(values) * asked for values in (observed.load, observed.variance))
    total_sd = np.sqrt(fleet_variance(load.sum(axis=0), variance.sum(axis=0) + 1e-12, evidence))
    share = np.sqrt(variance) / (np.sqrt(variance).sum(axis=0) + 1e-12)
    likeness = _past_correlation(evidence, horizon)

    read_share = (share * np.isfinite(observed.undisturbed_shortfall)).sum(axis=0)
    seen = np.flatnonzero((read_share > 0.8) & (np.arange(horizon) < observed.first_hour - _SKIPPED_HOURS))
    error_kwh = np.nansum(observed.undisturbed_shortfall * asked, axis=0)
    usual_kwh = np.resize(_usual_shortfall(evidence), horizon) * np.isfinite(
        observed.load[observed.asked]
    ).sum(axis=0)
    errors = (error_kwh[seen] / read_share[seen] - usual_kwh[seen]) / total_sd[seen]
    gain = np.linalg.solve(likeness[np.ix_(seen, seen)], likeness[seen]).T
    covariance = (likeness - gain @ likeness[seen]) * np.outer(total_sd, total_sd)
    mean = usual_kwh + total_sd * (gain @ np.clip(errors, -_MOST_SDS, _MOST_SDS))

    # Each home keeps its independent part of the error, so a cohort's band is relatively wider than the
    # total's.
    own_part = np.minimum(variance.sum(axis=0) / total_sd**2, 1)
    left_sd = np.sqrt(np.maximum(covariance.diagonal(), 0)) + 1e-12
    own_sd = np.sqrt(variance * own_part / (variance.sum(axis=0) + 1e-12)) * left_sd
    coefficient_covariance = covariance * np.sqrt(np.outer(1 - own_part, 1 - own_part))
    own_likeness = covariance / np.outer(left_sd, left_sd)
    return _Errors(
        share.T[..., None], mean[:, None], coefficient_covariance[:, None, :, None], own_sd, own_likeness
    )


def _usual_shortfall(evidence: FleetEvidence) -> Floats:
    """Return the (24,) kWh by which the recent days suggest that a home will fall short of its forecast."""
    error_kwh, reporting = evidence.error_kwh.reshape(-1, 24), evidence.reporting.reshape(-1, 24)
    recency = 0.5 ** (np.arange(len(reporting))[::-1] / _HALF_LIFE_DAYS)
    # One day's worth of no error keeps a short record from counting for much.
    return np.asarray(
        -_LASTING_SHARE * (recency @ error_kwh) / (recency @ reporting + max(evidence.homes, 1))
    )


def _past_correlation(evidence: FleetEvidence, hours: int) -> Floats:
    """Return the (hours, hours) correlation of the total error, fitting `decaying` to the past errors."""
    read = evidence.variance > 0
    errors = np.where(read, evidence.error_kwh / np.sqrt(np.where(read, evidence.variance, 1)), 0)
    lags = np.arange(1, _LAGS + 1)
    pairs = np.array([(read[:-lag] & read[lag:]).sum() for lag in lags])
    products = np.array([errors[:-lag] @ errors[lag:] for lag in lags]) / (
        np.mean(errors[read] ** 2) if errors.any() else 1
    )
    usual = decaying(_LAGS + 1, _SHARED_CORRELATION, 0.85)[0, 1:]
    found = (products + 24 * usual) / (pairs + 24)
    forms = [
        (lasting, keep) for lasting in np.linspace(0.05, 0.98, 20) for keep in np.linspace(0.4, 0.98, 20)
    ]
    return decaying(
        hours, *min(forms, key=lambda form: ((form[0] * form[1] ** lags - found) ** 2 / lags).sum())
    )
