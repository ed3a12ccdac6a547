"""One event as the meters saw it, beside what the homes were expected to use without it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery.homes import Homes
from scheduling.delivery.measurement.reports import Reports, Status
from scheduling.problem import Floats, Integers

SNAPBACK_HOURS = 8
"""A home's event lasts from its first offset until this long after its last."""

# No home in use reads this little for two hours running: its meter or its supply has failed.
_DARK_KWH, _IN_USE_KWH = 0.01, 0.2
OUTAGE_SHARE = 0.1
# Up to this share of the asked homes, or one home, may be exceptions without affecting the event as a whole.
_ODD_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Observed:
    """The readings and forecasts of n homes, asked or not. Arrays are (n, horizon), from the day's midnight.

    kwh: the meter readings, NaN where missing.
    load, variance, thermal: the forecast, NaN for a home without one.
    held_out: (n,) the homes that were left alone at random.
    next_event: (n,) the hour at which each home's next event begins. That event owns the hours from then on.
    reports: what the thermostats reported, if any did.
    """

    homes: Homes
    offset_f: Floats
    kwh: Floats
    load: Floats
    variance: Floats
    thermal: Floats
    held_out: NDArray[np.bool_]
    next_event: Integers | None = None
    reports: Reports | None = None

    def __post_init__(self) -> None:
        for name in ("offset_f", "kwh", "load", "variance", "thermal"):
            if np.shape(getattr(self, name)) != (len(self.homes), self.homes.horizon):
                raise ValueError(f"{name} must be (homes, horizon) = {len(self.homes), self.homes.horizon}")
        if not self.offset_f.any():
            raise ValueError("offset_f asks nobody, so there is no event")

    @cached_property
    def asked(self) -> NDArray[np.bool_]:
        return np.asarray(self.offset_f.any(axis=1))

    @cached_property
    def status(self) -> NDArray[np.int8]:
        """(n,) each home's `Status`."""
        return (self.reports or Reports.none(len(self.homes))).status

    @cached_property
    def reported(self) -> NDArray[np.bool_]:
        return np.asarray(self.status != Status.UNKNOWN)

    @cached_property
    def obeyed_f(self) -> Floats:
        """(n, horizon) `offset_f`, without the hours that a home reported it did not keep to."""
        return self.reports.obeyed_f(self.offset_f) if self.reports else self.offset_f

    @cached_property
    def affected(self) -> NDArray[np.bool_]:
        """(n, horizon) True from a home's first offset to the end of its snapback, or to its next event."""
        moved, hour = self.offset_f != 0, np.arange(self.homes.horizon)
        last = len(hour) - 1 - moved[:, ::-1].argmax(axis=1)
        touched = np.logical_or.accumulate(moved, axis=1) & (hour <= last[:, None] + SNAPBACK_HOURS)
        return np.asarray(touched & ~self.in_next_event)

    @cached_property
    def in_next_event(self) -> NDArray[np.bool_]:
        hour = np.arange(self.homes.horizon)
        begins = np.full(len(self.homes), len(hour)) if self.next_event is None else self.next_event
        return np.asarray(hour >= begins[:, None])

    @cached_property
    def first_hour(self) -> int:
        """The hour in which the event begins, ignoring a few homes that begin before the rest."""
        modelled = self.asked & np.isfinite(self.load).any(axis=1)
        firsts = np.sort((self.offset_f[modelled if modelled.any() else self.asked] != 0).argmax(axis=1))
        return int(firsts[tolerated_exceptions(len(firsts))])

    @cached_property
    def dark(self) -> NDArray[np.bool_]:
        """(n, horizon) True where a meter reads zero, or nearly so despite baseload, for two hours or more.

        The meter or the supply has failed, so these hours do not count as savings.
        """
        none = (np.abs(self.kwh) <= _DARK_KWH) & (self.load - self.thermal > _IN_USE_KWH) | (self.kwh == 0)
        pairs = none[:, :-1] & none[:, 1:]
        return np.asarray(np.pad(pairs, [(0, 0), (0, 1)]) | np.pad(pairs, [(0, 0), (1, 0)]))

    @property
    def outage(self) -> bool:
        """Whether over `OUTAGE_SHARE` of the homes were `dark` during the event, but not in every hour."""
        during = self.offset_f.any(axis=0)
        struck = (self.dark & (self.load > _IN_USE_KWH))[:, during].any(axis=1) & ~self.dark.all(axis=1)
        return bool(struck.mean() > OUTAGE_SHARE)

    @cached_property
    def shortfall(self) -> Floats:
        """(n, horizon) the forecast less the reading, in kWh; NaN where either is missing or it is `dark`."""
        return np.where(self.dark, np.nan, self.load - self.kwh)

    @cached_property
    def undisturbed_shortfall(self) -> Floats:
        """The shortfall in the hours that the event does not touch, which is the forecast's error alone."""
        return np.where(self.affected, np.nan, self.shortfall)

    def drivers(self, hour: int) -> Floats:
        """Return the (n, 5) regressors of the forecast's error in that hour, in kWh.

        They are the homes' mean load, the home's thermal and total load, and its two `_earlier_errors`. The
        event affects none of them.
        """
        load = np.nan_to_num(self.load[:, hour])
        typical = np.full(len(load), np.abs(load).mean())
        return np.column_stack([typical, np.nan_to_num(self.thermal[:, hour]), load, self._earlier_errors])

    @cached_property
    def _earlier_errors(self) -> Floats:
        """(n, 2) each home's mean shortfall in kWh over up to ten, and up to two, hours before the event."""
        sd = np.sqrt(self.variance[:, : self.first_hour])
        earlier = np.nan_to_num(np.clip(self.undisturbed_shortfall[:, : self.first_hour], -3 * sd, 3 * sd))
        return np.column_stack(
            [part.sum(axis=1) / max(part.shape[1], 1) for part in (earlier[:, -10:], earlier[:, -2:])]
        )


def tolerated_exceptions(asked: int, share: float = _ODD_SHARE) -> int:
    """Return how many of the `asked` homes may be exceptions without affecting the event as a whole."""
    return min(max(int(share * asked), 1), asked - 1)
