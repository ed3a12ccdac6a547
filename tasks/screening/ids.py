"""Ids that a spreadsheet has damaged: lost zeros, case, spaces, hyphens, a trailing `.0`, or `4.01E+11`."""

import re
from collections.abc import Iterable

import pandas as pd

from tasks.errors import InputError
from tasks.readers.notes import listing, quoted
from tasks.screening.doubts import Overruled
from tasks.settings.screening import Check

_SCIENTIFIC = r"(\d)(?:[.,](\d+))?e\+?(\d{1,2})"
_IGNORED = "^'|[\\s_\u200b\ufeff-]"
# A spreadsheet keeps this many digits of a number, and writes zeros for the rest.
_DIGITS_KEPT = 15


def _bare(ids: "pd.Index[str]") -> "pd.Series[str]":
    """Return what a spreadsheet would leave of each id, by id."""
    bare = (
        pd.Series(ids, ids, dtype=str).str.normalize("NFKC").str.lower().str.replace(_IGNORED, "", regex=True)
    )
    bare = bare.str.replace(r"^(\d+)[.,]0*$", r"\1", regex=True).str.replace(r"^0+(.)", r"\1", regex=True)
    grouped = bare.str.fullmatch(r"\d{1,3}(,\d{3})+")
    return bare.mask(grouped, bare[grouped].str.replace(",", ""))


def lookalikes(strays: Iterable[str], known: Iterable[str]) -> list[tuple[str, str]]:
    """Return each pair of a stray and a different known id that could be one id, with either one damaged."""
    if not len(strays := pd.Index(list(strays), dtype=str).unique()):
        return []
    ours, theirs = _bare(strays), _bare(pd.Index(known, dtype=str).unique())
    alike = theirs[theirs.isin(ours)].rename_axis("known").reset_index(name="bare")
    both = ours.rename_axis("stray").reset_index(name="bare").merge(alike)
    pairs = {*zip(both["stray"], both["known"], strict=True), *_rounded(ours, theirs)}
    pairs |= {(stray, other) for other, stray in _rounded(theirs, ours)}
    return sorted((stray, other) for stray, other in pairs if stray != other)


def _rounded(short: "pd.Series[str]", whole: "pd.Series[str]") -> list[tuple[str, str]]:
    """Return the pairs in which an id of `short` is a number of `whole` with its last digits lost."""
    by_unit: dict[int, dict[int, str]] = {}
    lossy = short[short.str.fullmatch(rf"{_SCIENTIFIC}|\d{{{_DIGITS_KEPT}}}0+")]
    for name, bare in zip(lossy.index, lossy, strict=True):
        if parts := re.fullmatch(_SCIENTIFIC, bare):
            digits = parts[1] + (parts[2] or "")
            lost = int(parts[3]) + 1 - len(digits)
        else:
            digits, lost = bare[:_DIGITS_KEPT], len(bare) - _DIGITS_KEPT
        if lost >= 0:
            by_unit.setdefault(10**lost, {})[int(digits)] = name
    numbers = whole[whole.str.fullmatch(r"[0-9]{1,40}")] if by_unit else whole[:0]
    return [
        (names[kept], name)
        for unit, names in by_unit.items()
        for name, bare in zip(numbers.index, numbers, strict=True)
        for kept in {int(bare) // unit, (int(bare) + unit // 2) // unit}
        if kept in names
    ]


def refuse_pairs(pairs: list[tuple[str, str]], ours: str, theirs: str, overruled: Overruled) -> None:
    """Raise InputError for ids of the input `ours` that match those of `theirs` only but for damage."""
    pairs = [pair for pair in pairs if not any(overruled.allows(Check.DAMAGED_ID, name) for name in pair)]
    if pairs:
        shown = listing([f"{quoted(stray)} and {quoted(other)}" for stray, other in pairs], "; ")
        raise InputError(
            f"{len(dict(pairs)):,} id(s) in {ours} match those in {theirs} only if leading zeros, case, "
            "spaces, hyphens or a number's form are ignored, as after a spreadsheet has saved a file: "
            f"{shown}. Export the damaged file again with its ids as text. If these are different things, "
            'add { check = "damaged id" } to screening.overrule.'
        )


def require_same_spelling(
    ids: Iterable[str], known: Iterable[str], ours: str, theirs: str, overruled: Overruled
) -> None:
    """Raise InputError if one of `ids` is not among the `known`, but looks like one that `ids` lacks."""
    ids, known = pd.Index(ids, dtype=str), pd.Index(known, dtype=str)
    if len(strays := ids.difference(known)):
        refuse_pairs(lookalikes(strays, known.difference(ids)), ours, theirs, overruled)
