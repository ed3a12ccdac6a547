"""The dispatch plan as groups of premises that are told the same thing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.days import Day


@dataclass(frozen=True)
class Cohort:
    """The premises that get one and the same block. `start` and `end` are on the local clock."""

    name: str
    start: pd.Timestamp
    end: pd.Timestamp
    offset_f: float
    members: tuple[str, ...]


def find_cohorts(offset_f: NDArray[np.float64], ids: "pd.Index[str]", day: Day) -> list[Cohort]:
    """Group the rows of `offset_f` (N, tau), each all zero or one block, in order of start."""
    asked = np.flatnonzero(offset_f.any(axis=1))
    active = offset_f[asked] != 0
    first = active.argmax(axis=1)
    blocks = pd.DataFrame(
        {"first": first, "hours": active.sum(axis=1), "offset_f": offset_f[asked, first], "id": ids[asked]}
    )
    grouped = blocks.groupby(["first", "hours", "offset_f"])["id"].agg(tuple).reset_index()
    starts = day.index
    return [
        Cohort(
            # The date keeps a name from reaching the homes of another day's cohort.
            name=f"{day.date:%Y%m%d}-cohort-{number:03d}",
            start=starts[hour],
            end=starts[hour] + pd.Timedelta(hours=hours),
            offset_f=offset,
            members=members,
        )
        for number, (hour, hours, offset, members) in enumerate(grouped.itertuples(index=False), start=1)
    ]
