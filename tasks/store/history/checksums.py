"""Fingerprints of the readings over any span, computed from stored checksums alone."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tasks.days import HOUR, Span
from tasks.digest import digest
from tasks.store.history.parts import CHECKSUMS
from tasks.store.history.sources import Stretch
from tasks.store.objects import Store
from tasks.store.parquet import decode_table

_Sums = tuple[NDArray[np.int64], NDArray[np.uint64]]


class Checksums:
    """The checksums of a meter history's stretches, given in order of precedence. Each is fetched once."""

    def __init__(self, store: Store, stretches: Sequence[Stretch]) -> None:
        self._store, self._stretches = store, stretches
        self._fetched: dict[str, _Sums] = {}

    def fingerprint(self, span: Span) -> str:
        """Return a fingerprint of the readings within `span`.

        It changes when one of them does, but not when a file repeats them or adds later ones.
        """
        inside = [part for stretch in self._stretches if (part := stretch.clipped(span))]
        starts, ends = sorted(part.span.start for part in inside), sorted(part.span.end for part in inside)
        total, others = 0, []
        for part in inside:
            alone = bisect_left(starts, part.span.end) - bisect_right(ends, part.span.start) == 1
            contents = part.source.contents
            if alone and part.span.overlap(contents.span) == contents.span:
                total += contents.checksum
            else:
                others.append(part)
        if others:
            self._fetch([part.source.key(CHECKSUMS) for part in others])
            total += _stacked([self._by_hour(part, span) for part in others])
        return digest(total % 2**64)

    def _fetch(self, keys: list[str]) -> None:
        keys = sorted(set(keys).difference(self._fetched))
        for key, data in zip(keys, self._store.read_all(keys), strict=True):
            table = decode_table(self._store, key, data)
            self._fetched[key] = table["time"].to_numpy(), table["sum"].to_numpy()

    def _by_hour(self, part: Stretch, span: Span) -> _Sums:
        times, sums = self._fetched[part.source.key(CHECKSUMS)]
        within = slice(*np.searchsorted(times, [part.span.start, part.span.end]))
        hours, heads = np.unique((times[within] - span.start) // HOUR, return_index=True)
        return hours, np.add.reduceat(sums[within], heads)


def _stacked(layers: list[_Sums]) -> int:
    """Combine the hourly checksums of overlapping sources into one that depends on their order.

    Each checksum is weighted by its depth in its hour. One that repeats the checksum beneath it is skipped.
    """
    hours, sums = np.concatenate([own for own, _ in layers]), np.concatenate([own for _, own in layers])
    order = np.argsort(hours, kind="stable")
    hours, sums = hours[order], sums[order]
    new = np.ones(len(hours), bool)
    new[1:] = (hours[1:] != hours[:-1]) | (sums[1:] != sums[:-1])
    hours, sums = hours[new], sums[new]
    depth = np.arange(len(hours)) - np.searchsorted(hours, hours)
    return int(((2 * depth + 1).astype(np.uint64) * sums).sum())
