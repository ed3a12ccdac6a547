"""Groups the dispatch plan into cohorts: premises that get the same offsets at the same times."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.days import Day


@dataclass(frozen=True)
class Period:
    """One offset, from `start` to `end` on the local clock."""

    start: pd.Timestamp
    end: pd.Timestamp
    offset_f: float


@dataclass(frozen=True)
class Cohort:
    """The premises that get the same block. Its periods are any pre-conditioning, then the setback."""

    name: str
    periods: tuple[Period, ...]
    members: tuple[str, ...]

    @property
    def setback(self) -> Period:
        return self.periods[-1]


def find_cohorts(offset_f: NDArray[np.float64], ids: "pd.Index[str]", day: Day) -> list[Cohort]:
    """Group the rows of `offset_f` (N, tau), each all zero or one block, in order of start."""
    asked = np.flatnonzero(offset_f.any(axis=1))
    active = offset_f[asked] != 0
    first, hours = active.argmax(axis=1), active.sum(axis=1)
    opening_f = offset_f[asked, first]
    blocks = pd.DataFrame(
        {
            "first": first,
            "hours": hours,
            "offset_f": offset_f[asked, first + hours - 1],
            "opening_f": opening_f,
            "opening_hours": (offset_f[asked] == opening_f[:, None]).sum(axis=1),
        }
    )
    groups = [asked[group.index] for _, group in blocks.groupby(list(blocks))]
    return [
        # The date is in the name so that an event cannot target the homes of another day's cohort.
        Cohort(f"{day.date:%Y%m%d}-cohort-{number:03d}", _periods(offset_f[rows[0]], day), tuple(ids[rows]))
        for number, rows in enumerate(groups, start=1)
    ]


def _periods(offset_f: NDArray[np.float64], day: Day) -> tuple[Period, ...]:
    periods, start = [], day.index[0]
    for offset, hours in groupby(offset_f.tolist()):
        end = start + pd.Timedelta(hours=len(list(hours)))
        if offset:
            periods.append(Period(start, end, offset))
        start = end
    return tuple(periods)
