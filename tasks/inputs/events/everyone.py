"""Whom a row of an event log was for, where the log says only that it was for everyone."""

import numpy as np
import pandas as pd

from tasks.days import HOUR, Span
from tasks.inputs.meter import read_meter_files
from tasks.readers import read_premises
from tasks.readers.events import EVERYONE
from tasks.settings import Settings
from tasks.store import open_store
from tasks.store.history.log import staging
from tasks.store.listing import find_file

_WEEK = 7 * 24 * HOUR


def without_calls(rows: pd.DataFrame, called: pd.DataFrame) -> pd.DataFrame:
    """Drop each row for everyone that overlaps a call: the call tells whom that event was for."""
    times = called[["start", "end"]].drop_duplicates().to_numpy()
    shared = rows[rows["premise_id"] == EVERYONE]
    starts, ends = (shared[[name]].to_numpy() for name in ("start", "end"))
    return rows.drop(
        index=shared.index[np.flatnonzero(((starts < times[:, 1]) & (ends > times[:, 0])).any(axis=1))]
    )


def for_each_home(rows: pd.DataFrame, settings: Settings, reading: bool) -> pd.DataFrame:
    """Return `rows`, with each row for everyone replaced by one for each home that was enrolled then.

    Such a home had a reading in the week before the event, and the premises file does not call it
    unavailable. A home with a row of its own for those hours keeps that row instead.
    """
    is_shared = rows["premise_id"] == EVERYONE
    if not is_shared.any():
        return rows
    own, shared = rows[~is_shared], rows[is_shared].drop(columns="premise_id")
    with staging(open_store(settings.store), settings._file.folder, reading=reading) as staged:
        history = read_meter_files(settings, staged)
        if reading:
            staged.commit()
    latest = max((stretch.source.contents.bulk.end for stretch in history.stretches), default=0)
    # The rows of one event share its week, and an event beyond the readings takes their last.
    firsts = shared["start"].sort_values()
    firsts = firsts.where(firsts.diff().fillna(_WEEK) > 12 * HOUR).ffill()
    shared = shared.assign(until=firsts.clip(upper=latest).astype("int64") // HOUR * HOUR)
    metered = []
    for until in shared["until"].unique().tolist():
        week = Span(until - _WEEK, until)
        for ids, kwh in (history.touching(week).read_hours(shard, week) for shard in history.shards()):
            metered += [
                (until, home) for home, known in zip(ids, (kwh == kwh).any(axis=1), strict=True) if known
            ]
    homes = pd.DataFrame(metered, columns=["until", "premise_id"]).astype(
        {"until": "int64", "premise_id": str}
    )
    if settings.inputs.premises:
        listed = read_premises(
            find_file(settings.inputs.premises, "inputs.premises"), settings.premises_format
        )
        homes = homes[~homes["premise_id"].isin(listed.index[~listed["available"]])]
    each = shared.merge(homes).drop(columns="until").reset_index()
    pairs = each.merge(own.astype({"premise_id": str}), on="premise_id", suffixes=("", "_own"))
    overlaid = pairs.loc[(pairs["start"] < pairs["end_own"]) & (pairs["end"] > pairs["start_own"]), "index"]
    return pd.concat([own, each[~each["index"].isin(overlaid)].drop(columns="index")], ignore_index=True)
