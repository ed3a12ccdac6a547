"""What the premises file says of each premise: its station, and the terms on which it takes part."""

import datetime as dt
import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.digest import digest
from tasks.readers import read_premises
from tasks.readers.notes import Notes
from tasks.settings import Settings
from tasks.store.listing import find_file


@dataclass(frozen=True, eq=False)
class Premises:
    """`table` is indexed by premise_id, with station_id, budget, compliance and available; maybe empty."""

    table: pd.DataFrame
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def stations(self) -> list[str]:
        return sorted(set(self.table["station_id"].unique()) - {""})

    def fingerprint(self) -> str:
        return digest(pd.util.hash_pandas_object(self.table.sort_index()).to_numpy())

    def terms(self, ids: "pd.Index[str]", settings: Settings) -> pd.DataFrame:
        """`available`, `budget` and `compliance` for `ids`, with the fleet's defaults where none is given."""
        rows = self.table.reindex(ids)
        available = rows["available"].astype(float).fillna(1).astype(bool)
        return pd.DataFrame(
            {
                "available": available,
                "budget": np.where(available, rows["budget"].fillna(settings.effort.budget), 0.0),
                "compliance": rows["compliance"].fillna(settings.effort.compliance),
            }
        )


def load_premises(settings: Settings) -> Premises:
    if settings.inputs.premises is not None:
        file, notes = find_file(settings.inputs.premises, "inputs.premises"), Notes()
        table = read_premises(file, settings.premises_format, notes)
        ignored = dict(notes.facts).get("columns not used")
        remarks = (f"These columns of {file.name} are ignored: {ignored}.",) if ignored else ()
        return Premises(table, tuple(notes.about(file.name)), remarks)
    columns = {"station_id": str, "budget": float, "compliance": float, "available": bool, "feeder": str}
    index = pd.Index([], dtype=str, name="premise_id")
    return Premises(
        pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in columns.items()}, index=index)
    )


def held_out(ids: "pd.Index[str]", date: dt.date, share: float) -> NDArray[np.bool_]:
    """Who is left alone on that day. The draw is a hash of the two, which has nothing to do with shards."""
    if not share:
        return np.zeros(len(ids), bool)
    salt = f"holdout {date} ".encode()
    draws = b"".join(hashlib.sha256(salt + premise.encode()).digest()[:4] for premise in ids)
    return np.asarray(np.frombuffer(draws, ">u4") < share * 2**32)
