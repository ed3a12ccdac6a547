"""One table of what each home was told, from the ledger's calls and from files, with each row's event.

A row has premise_id, `start` and `end` in epoch seconds, offset_f, and the `file` and `row` that gave it.
The `file` of a call's row is empty. An event's `day` is its date, as the number of days since 1970.
"""

import datetime as dt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT
from tasks.days import Day
from tasks.errors import InputError
from tasks.inputs.events.files import TOLD

EPOCH = dt.date(1970, 1, 1)


def event_table(called: pd.DataFrame, filed: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Join calls and files into one table in order of premise and start, adding `day` and `next_start`.

    `next_start` is when the home's event of the next day begins, if it has one. `of_call` marks the rows of a
    call, and the rows of a file that replace them.
    """
    called, filed = (rows.assign(day=_local_days(rows["start"], timezone)) for rows in (called, filed))
    told = filed[filed["offset_f"] != 0]
    if len(long := told[told["end"] > _next_noons(told["day"].to_numpy(), timezone)]):
        raise InputError(
            f"{long['file'].iloc[0]}, row {long['row'].iloc[0]} runs past the noon after its start. "
            "Correct its end, or give each day a row of its own."
        )
    rows = _standing(called, filed).sort_values(["premise_id", "start"], ignore_index=True)
    rows["day"] = _event_days(rows, timezone)
    # However a file cuts up a home's call, all of the unbroken run of rows that replaces it is of that call.
    before = rows.shift()
    carries_on = (rows["start"] == before["end"]) & (rows["file"] != "") & (before["file"] != "")
    rows["of_call"] = rows.groupby(["premise_id", "day", (~carries_on).cumsum()])["of_call"].transform("any")
    firsts = rows.groupby(["premise_id", "day"], as_index=False).agg(next_start=("start", "min"))
    return rows.merge(firsts.assign(day=firsts["day"] - 1), how="left")


def _standing(called: pd.DataFrame, filed: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that count. File rows that overlap a home's call and differ from it replace it."""
    calls = called.groupby(["premise_id", "day"], as_index=False).agg(
        first=("start", "min"), stop=("end", "max")
    )
    filed = filed.assign(
        position=np.arange(len(filed)),
        repeats=filed[TOLD].merge(called[TOLD], how="left", indicator=True)["_merge"].eq("both").to_numpy(),
    )
    # A row may run on into the hours of the next day's call.
    near = pd.concat([filed.assign(same_day=True), filed.assign(same_day=False, day=filed["day"] + 1)])
    pairs = near.merge(calls)
    pairs = pairs[(pairs["start"] < pairs["stop"]) & (pairs["end"] > pairs["first"])]
    replaced = pairs.loc[~pairs["repeats"], ["premise_id", "day"]].drop_duplicates().assign(replaced=True)
    replacing = filed["position"].isin(pairs[pairs["same_day"]].merge(replaced)["position"])
    kept = filed.assign(of_call=replacing)[(replacing | ~filed["repeats"]) & (filed["offset_f"] != 0)]
    stands = called.merge(replaced, how="left")["replaced"].isna().to_numpy()
    return pd.concat([called[stands].assign(of_call=True), kept.drop(columns=["position", "repeats"])])


def _event_days(rows: pd.DataFrame, timezone: str) -> NDArray[np.int64]:
    """Return the day of the event that each row belongs to, as days since 1970.

    A row that starts just as the home's previous row ends continues that event, up to the next noon. A call
    is always an event of its own day, because it has a promise of its own.
    """
    before, own = rows.shift(), rows["day"].to_numpy()
    follows = (rows["premise_id"] == before["premise_id"]) & (rows["start"] == before["end"])
    begins, ends = np.array(~follows | rows["of_call"], bool), rows["end"].to_numpy()
    while True:
        chain = np.cumsum(begins) - 1
        days: NDArray[np.int64] = own[begins][chain]
        late = np.flatnonzero(~begins & (ends > _next_noons(days, timezone)))
        if not len(late):
            return days
        begins[late[np.unique(chain[late], return_index=True)[1]]] = True


def _local_days(seconds: "pd.Series[int]", timezone: str) -> NDArray[np.int64]:
    wall = pd.to_datetime(seconds, unit="s", utc=True).dt.tz_convert(timezone).dt.tz_localize(None)
    return wall.to_numpy("datetime64[D]").astype(np.int64)


def _next_noons(days: NDArray[np.int64], timezone: str) -> NDArray[np.int64]:
    distinct, which = np.unique(days, return_inverse=True)
    ends = [
        Day(EPOCH + dt.timedelta(day), timezone, 0).and_after(AFTER_MIDNIGHT).end for day in distinct.tolist()
    ]
    return np.array(ends, np.int64)[which]
