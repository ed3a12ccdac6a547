"""Packs: the readings that many meter sources have in one window of four weeks, stored together.

A pack changes where readings lie and nothing else. Each row names the sources that hold it, so the log alone
still says which of them count, and in what order.
"""

import errno
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import BaseModel

from tasks.days import HOUR, Span
from tasks.errors import RunError
from tasks.store.history.parts import Shard, read_parts, shards_for
from tasks.store.history.series import SERIES, joined
from tasks.store.history.sources import Part, Source
from tasks.store.objects import PACKED, PACKS, Store

Result = TypeVar("Result")

WINDOW_SECONDS = 28 * 24 * HOUR  # windows count from 1970; part of the stored format
HOLDERS = pa.field("holders", pa.dictionary(pa.int32(), pa.string()))  # ids of sources, with spaces between


class Pack(BaseModel, frozen=True):
    """The store's entry for one pack.

    `members` maps the id of each source in the pack to the number of windows that the source is spread over.
    """

    id: str
    setting: str
    window: int
    members: dict[str, int]
    parts: tuple[Part, ...]
    readings: int

    @property
    def folder(self) -> str:
        return f"{PACKED}/{self.id}"

    @property
    def part_keys(self) -> list[str]:
        return [f"{self.folder}/{part.name}" for part in self.parts]

    @property
    def entry(self) -> str:
        return f"{PACKS}/{self.id}.json"


def window_span(window: int) -> Span:
    return Span(window * WINDOW_SECONDS, (window + 1) * WINDOW_SECONDS)


def home_window(source: Source) -> int:
    """Return the window in which every premise of the source has a row, even if that row is empty."""
    return (source.contents.bulk.end - 1) // WINDOW_SECONDS


@dataclass(frozen=True, eq=False)
class Packs:
    """A store's packs at one moment, oldest first."""

    all: tuple[Pack, ...]

    @classmethod
    def read(cls, store: Store) -> "Packs":
        keys = [f"{PACKS}/{name}" for name in store.children(PACKS) if name.endswith(".json")]
        return cls(tuple(store.documents(keys, Pack).values()))

    def holding(self, source: Source, span: Span | None = None) -> list[Pack]:
        """Return the packs to read for a source's premises and readings in `span`, or [] if it is loose."""
        packs = self._by_source.get(source.id, {})
        if any(pack.members[source.id] > len(packs) for pack in packs.values()):
            return []  # the compaction did not finish
        home = home_window(source)
        return [
            pack
            for window, pack in sorted(packs.items())
            if span is None or window == home or window_span(window).overlap(span)
        ]

    @cached_property
    def _by_source(self) -> dict[str, dict[int, Pack]]:
        """Each source's pack by window. If concurrent compactions have made two, the later one is used."""
        found: dict[str, dict[int, Pack]] = defaultdict(dict)
        for pack in self.all:
            for member in pack.members:
                found[member][pack.window] = pack
        return found


class Catalogue:
    """An index of where the meter sources' readings are stored. It is reloaded if a compaction moves them."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.packs = Packs.read(store)

    def following(self, read: Callable[[Packs], Result]) -> Result:
        """Return `read(packs)`, trying again whenever a file is missing and the packs have changed."""
        while True:
            tried = self.packs
            try:
                return read(tried)
            except (RunError, OSError) as error:
                if not is_missing(error) or not self.has_moved_since(tried):
                    raise

    def has_moved_since(self, earlier: Packs) -> bool:
        self.packs = Packs.read(self.store)
        return self.packs.all != earlier.all

    def tables(self, source: Source) -> Iterator[pa.Table]:
        """A source's series tables in the order of their keys, each with whole premises."""
        readings = sum(pack.readings for pack in self.packs.holding(source)) or source.contents.readings
        for shard in shards_for(readings):
            if tables := self.following(partial(self._rows, source, shard)):
                yield joined(pa.concat_tables(tables))

    def _rows(self, source: Source, shard: Shard, packs: Packs) -> list[pa.Table]:
        if not (holding := packs.holding(source)):
            return read_parts(self.store, source.folder, source.contents.parts, shard)
        tables = (
            table for pack in holding for table in read_parts(self.store, pack.folder, pack.parts, shard)
        )
        return [table.filter(ranks(table, {source.id: 0}) == 0).select(SERIES.names) for table in tables]


def is_missing(error: Exception) -> bool:
    """Whether an object was not there when it was opened, or went while it was read."""
    return isinstance(error, RunError | FileNotFoundError) or getattr(error, "errno", 0) == errno.ESTALE


def holder_sets(table: pa.Table) -> tuple[list[list[str]], NDArray[np.int64]]:
    """Return the distinct sets of source ids in a pack's table, and each row's index into them."""
    holders = table[HOLDERS.name].combine_chunks()
    return [names.split() for names in holders.dictionary.to_pylist()], np.array(holders.indices, np.int64)


def with_holders(table: pa.Table, sets: Iterable[Sequence[str]], of_row: NDArray[np.int64]) -> pa.Table:
    names = pa.array([" ".join(sorted(ids)) for ids in sets], pa.string()).dictionary_encode()
    return table.select(SERIES.names).append_column(HOLDERS, names.take(of_row))


def ranks(table: pa.Table, of_source: dict[str, int]) -> NDArray[np.int64]:
    """Return the highest rank in `of_source` among each row's sources, or -1 if none of them is there."""
    sets, of_row = holder_sets(table)
    return np.array([max((of_source.get(id_, -1) for id_ in ids), default=-1) for ids in sets], np.int64)[
        of_row
    ]
