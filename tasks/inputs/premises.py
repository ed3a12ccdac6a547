"""What the premises file says of each premise: its station, and the terms on which it takes part."""

import datetime as dt
import hashlib
from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.digest import digest_rows
from tasks.inputs.events.event import Event
from tasks.readers import read_premises
from tasks.readers.notes import Notes
from tasks.screening.ids import lookalikes
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.history.premises import REMEMBERED, known_premises
from tasks.store.listing import find_file
from tasks.store.runs import PREMISES, published_runs, read_run_table

_COLUMNS = {"station_id": str, "budget": float, "compliance": float, "available": bool, "feeder": str}


def _no_premises() -> pd.DataFrame:
    index = pd.Index([], dtype=str, name="premise_id")
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in _COLUMNS.items()}, index=index)


@dataclass(frozen=True, eq=False)
class Premises:
    """The premises file, and what is remembered of the homes that have left it.

    `table` has station_id, budget, compliance, available and feeder by premise_id, and may be empty. `former`
    has the last station_id and compliance of the homes that have left. `to_remember` has those two columns
    for present and past homes, or is None if there is nothing new to store.
    """

    table: pd.DataFrame = field(default_factory=_no_premises)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    former: pd.DataFrame = field(default_factory=_no_premises)
    to_remember: pd.DataFrame | None = None

    @property
    def stations(self) -> list[str]:
        return sorted(set(self.table["station_id"].unique()) - {""})

    @cached_property
    def listed(self) -> "pd.Series[str]":
        """The station of each home to which the file gives one."""
        return self.table["station_id"][self.table["station_id"] != ""]

    def with_participants(self, events: Sequence[Event], observed: Collection[str]) -> "pd.Series[str]":
        """Return `listed`, extended with the stations of the events' other homes where those are known.

        `observed` names the stations that have weather. If there is only one, the other homes all get that
        one.
        """
        if self.listed.empty or not events:
            return self.listed
        everyone = events[0].participants.append([event.participants for event in events[1:]]).unique()
        others = self.former["station_id"].reindex(everyone[self.listed.index.get_indexer(everyone) < 0])
        if len(observed) == 1:
            others = pd.Series(next(iter(observed)), others.index, dtype=str)
        return pd.concat([self.listed, others.dropna()]) if others.notna().any() else self.listed

    def fingerprint(self) -> str:
        return digest_rows(self.table)

    def may_have_opted_out(self, ids: "pd.Index[str]") -> dict[str, str]:
        """Return those of `ids` that look like the id of another, unavailable row, each with that id."""
        strays = self.table.index[~self.table["available"]].difference(ids)
        return {home: stray for stray, home in lookalikes(strays, ids)}

    def terms(self, ids: "pd.Index[str]", settings: Settings) -> pd.DataFrame:
        """`available`, `budget` and `compliance` for `ids`, with the fleet's defaults where none is given."""
        rows = self.table.reindex(ids)
        available = rows["available"].astype(float).fillna(1).astype(bool)
        available &= ~ids.isin(list(self.may_have_opted_out(ids)))
        compliance = rows["compliance"].fillna(self.former["compliance"].reindex(ids))
        return pd.DataFrame(
            {
                "available": available,
                "budget": np.where(available, rows["budget"].fillna(settings.effort.budget), 0.0),
                "compliance": compliance.fillna(settings.effort.compliance),
            }
        )


def load_premises(settings: Settings, store: Store, events: Sequence[Event]) -> Premises:
    """Read the premises file. Homes that have left it come from the store, or else from the events' calls."""
    if settings.inputs.premises is None:
        return Premises()
    file, notes = find_file(settings.inputs.premises, "inputs.premises"), Notes()
    table = read_premises(file, settings.premises_format, notes)
    ignored = dict(notes.facts).get("columns not used")
    remarks = (f"These columns of {file.name} are ignored: {ignored}.",) if ignored else ()
    now, before = table.loc[table["station_id"] != "", REMEMBERED], known_premises(store)
    if now.empty:
        return Premises(table, tuple(notes.about(file.name)), remarks)
    known = _first_of_each([now, *(_as_planned(store, events, now.index) if before is None else [before])])
    called = [event.call.homes[REMEMBERED] for event in reversed(events) if event.call]
    former = _first_of_each([known, *called]).iloc[len(now) :]
    is_news = before is None or not known.equals(before)
    return Premises(table, tuple(notes.about(file.name)), remarks, former, known if is_news else None)


def _as_planned(store: Store, events: Sequence[Event], listed: "pd.Index[str]") -> Iterator[pd.DataFrame]:
    """Yield the homes of the last run before each event that has unlisted homes, and of the first after it.

    An earlier release remembered no premises, so its runs are all that tells of the homes that left then.
    """
    lacking = [event.day.date for event in events if not event.participants.isin(listed).all()]
    runs = published_runs(store) if lacking else []
    after = {bisect_right([run.date for run in runs], date) for date in lacking}
    for position in sorted(
        {n - back for n in after for back in (0, 1)} & set(range(len(runs))), reverse=True
    ):
        run = runs[position]
        homes = read_run_table(store, run.date, run.run_id, PREMISES, ["premise_id", *REMEMBERED])
        yield homes.set_index("premise_id")


def _first_of_each(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(tables)
    return rows[~rows.index.duplicated()]


def held_out(ids: "pd.Index[str]", date: dt.date, share: float) -> NDArray[np.bool_]:
    """Return a mask of the homes in the day's hold-out (control group), each drawn with chance `share`.

    The draw is a hash of the date and the premise id, independent of the hash that assigns shards.
    """
    if not share:
        return np.zeros(len(ids), bool)
    salt = f"holdout {date} ".encode()
    draws = b"".join(hashlib.sha256(salt + premise.encode()).digest()[:4] for premise in ids)
    return np.asarray(np.frombuffer(draws, ">u4") < share * 2**32)
