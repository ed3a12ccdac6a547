"""The checks by name, the table of what they leave out, and the operator's power to overrule them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.days import HOUR, Day, Span
from tasks.digest import digest
from tasks.screening.series import Mask
from tasks.settings import Settings
from tasks.settings.screening import Check, Overrule

# An array of flags has 0 for a reading that passed, and otherwise the code of the first check that it failed.
# Codes are stored beside the models, so a change in their order raises MODEL_VERSION.
Flags = NDArray[np.uint8]
CODES = {check: code for code, check in enumerate(Check, 1)}
NAMES = np.array(["", *Check], object)
EVERY_METER = "*"
_COLUMNS = {"input": str, "id": str, "check": str, "start": np.int64, "end": np.int64}


@dataclass(frozen=True)
class Overruled:
    """The operator's decisions to trust readings that a check doubts."""

    rules: tuple[Overrule, ...] = ()
    timezone: str = "UTC"

    @classmethod
    def of(cls, settings: Settings) -> "Overruled":
        return cls(settings.screening.overrule, settings.timezone)

    def fingerprint(self) -> str:
        return digest([rule.model_dump(mode="json") for rule in self.rules])

    def applied(self, flags: Flags, ids: Sequence[str], span: Span) -> Flags:
        """Clear the overruled flags among the (ids, hours of `span`), in place, and return them."""
        for rule in self.rules:
            first = Day(rule.first, self.timezone, 0).span.start if rule.first else span.start
            end = Day(rule.last, self.timezone, 0).span.end if rule.last else span.end
            if inside := span.overlap(Span(first, end)):
                own = flags[:, inside.within(span)]
                named = pd.Index(ids, dtype=str).isin(rule.ids) | (not rule.ids)
                own[named[:, None] & (own == CODES[rule.check] if rule.check else own > 0)] = 0
        return flags

    def allows(self, check: Check, name: str) -> bool:
        """Whether a check that has no hours is overruled for the id `name`."""
        return any(rule.check == check and (name in rule.ids or not rule.ids) for rule in self.rules)


def mark(flags: Flags, check: Check, failed: Mask, values: NDArray[np.floating]) -> None:
    """Flag the `failed` values and set them to NaN, so that no later check is misled by them."""
    if failed.any():
        failed = failed & ~np.isnan(values)
        flags[failed], values[failed] = CODES[check], np.nan


def doubts_table(kind: str, ids: Sequence[str], flags: Flags, start: int) -> pd.DataFrame:
    """Return a row for each run of hours that one check left out, from (ids, hours) flags.

    Its columns are input (which is `kind`), id, check, and start and end in epoch seconds.
    """
    rows = np.flatnonzero(flags.any(axis=1))
    if not len(rows):
        return no_doubts()
    padded = np.pad(flags[rows], [(0, 0), (1, 1)])
    row, edge = np.nonzero(padded[:, 1:] != padded[:, :-1])
    codes = padded[row, edge + 1]
    opens = np.flatnonzero(codes)
    columns = {
        "input": np.full(len(opens), kind, object),
        "id": np.array(ids, object)[rows[row[opens]]],
        "check": NAMES[codes[opens]],
        "start": start + HOUR * edge[opens],
        "end": start + HOUR * edge[opens + 1],
    }
    return pd.DataFrame(columns)


def no_doubts() -> pd.DataFrame:
    """Return the empty table. It is shared, since making one takes longer than screening a dozen homes."""
    return _NONE


def joined(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Join tables of doubts, and their runs that touch, whichever way they were divided."""
    if not (tables := [table for table in tables if len(table)]):
        return no_doubts()
    rows = pd.concat(tables).sort_values(["input", "id", "start", "check"], ignore_index=True)
    names = rows[["input", "id", "check"]]
    opens = (names != names.shift()).any(axis=1) | (rows["start"] != rows["end"].shift())
    ends = rows["end"][opens.shift(-1, fill_value=True)].to_numpy()
    return rows[opens].assign(end=ends).reset_index(drop=True)


def within(doubts: pd.DataFrame, span: Span) -> pd.DataFrame:
    """Return the doubts that touch `span`, cut to it."""
    if doubts.empty:
        return doubts
    inside = doubts[(doubts["end"] > span.start) & (doubts["start"] < span.end)]
    return inside.assign(start=inside["start"].clip(lower=span.start), end=inside["end"].clip(upper=span.end))


_NONE = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in _COLUMNS.items()})
