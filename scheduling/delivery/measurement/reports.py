"""What thermostats reported of one event."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduling.problem import Floats


class Status(IntEnum):
    UNKNOWN = 0
    TOOK_PART = 1
    OPTED_OUT = 2
    OFFLINE = 3


class Reports(NamedTuple):
    """The reports of n homes.

    status: (n,) each home's `Status`.
    left_hour: (n,) the hour in which it opted out, counted from the day's start, or NaN if that is not known.
    """

    status: NDArray[np.int8]
    left_hour: Floats

    @classmethod
    def none(cls, homes: int) -> "Reports":
        return cls(np.zeros(homes, np.int8), np.full(homes, np.nan))

    def obeyed_f(self, offset_f: Floats) -> Floats:
        """Return the (n, horizon) offsets that the homes kept to, or that were asked of those not heard from.

        A home that opted out at an unknown time is taken to have left halfway through its setback.
        """
        endured = discomfort_f(offset_f).cumsum(axis=1)
        halfway = (endured > endured[:, -1:] / 2).argmax(axis=1)
        left = np.where(np.isnan(self.left_hour), halfway, self.left_hour)
        until = np.select([self.status == Status.OPTED_OUT, self.status == Status.OFFLINE], [left, 0], np.inf)
        return np.where(np.arange(offset_f.shape[1]) < until[:, None], offset_f, 0.0)


def discomfort_f(offset_f: Floats) -> Floats:
    """Return the (n, horizon) size of each setback. An offset against a home's last is pre-conditioning."""
    last = offset_f.shape[1] - 1 - (offset_f[:, ::-1] != 0).argmax(axis=1)
    return np.asarray(np.maximum(offset_f * np.sign(offset_f[np.arange(len(offset_f)), last])[:, None], 0))
