"""Compaction: moving loose sources into packs, so that a shard opens few files and repeats are stored once.

It needs no lock. It writes new packs, then their entries, and only then removes what it has itself read into
them. A kill, or two compactions at once, at worst store a reading twice until a later compaction or `prune`.
"""

import io
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.days import HOUR, Span
from tasks.errors import RunError
from tasks.store.history.packing import by_window, merged, without
from tasks.store.history.packs import Pack, Packs, holder_sets, home_window, window_span
from tasks.store.history.parts import Shard, count_readings, read_parts, row_groups, shards_for
from tasks.store.history.sources import Part, Source, new_id
from tasks.store.objects import FORMAT, PACKED, Store

# `prune` spares an unfinished compaction's files for this long. A compaction gives up if it takes half as
# long.
UNFINISHED_SECONDS = 24 * HOUR

_MOST_LOOSE = 7
# A pack is rewritten only to add at least 1/64 as many readings as it holds, so that a few late readings do
# not cause a whole year to be rewritten.
_GROWTH = 64
_FEW_READINGS = 2000


@dataclass(frozen=True, eq=False)
class Compaction:
    """The sources and packs of one history that are to become a new pack for each window."""

    store: Store
    setting: str
    loose: tuple[Source, ...]
    packs: tuple[Pack, ...]
    gone: Collection[str] = ()  # members of the packs that are to be left out
    id: str = field(default_factory=lambda: new_id(time.time_ns()))

    def pack_id(self, window: int) -> str:
        return f"{self.id}-{window}"


@dataclass(frozen=True)
class Written:
    """One shard's part of one window's pack."""

    window: int
    part: Part
    members: frozenset[str]
    readings: int


def due_compaction(store: Store, sources: Sequence[Source], packs: Packs) -> Compaction | None:
    """Return the compaction that is due for one history's meter sources, or None.

    One is due if many sources are loose, a loose one repeats another, or two packs of a window share a
    source.
    """
    if not sources:
        return None
    loose = [source for source in sources if not packs.holding(source)]
    if len(loose) <= _MOST_LOOSE and not any(_repeats(new, other) for new in loose for other in sources):
        loose = []
    windows = defaultdict(list)
    for pack in sorted(packs.all, key=lambda pack: pack.readings):
        if pack.setting == sources[0].setting:
            windows[pack.window].append(pack)
    rewritten = [pack for own in windows.values() for pack in _to_rewrite(own, loose)]
    return (
        Compaction(store, sources[0].setting, tuple(loose), tuple(rewritten)) if loose or rewritten else None
    )


def _repeats(source: Source, other: Source) -> bool:
    """Return whether `source` looks like another export of many of the readings in `other`."""
    own, theirs = source.contents, other.contents
    shared = _share(own.bulk, theirs.bulk) > 0.5 and theirs.readings / 2 < own.readings < 2 * theirs.readings
    return source is not other and shared and not set(own.lowest_keys).isdisjoint(theirs.lowest_keys)


def _to_rewrite(packs: list[Pack], loose: list[Source]) -> list[Pack]:
    """Return which of one window's `packs`, given smallest first, to merge with the `loose` sources."""
    members = [member for pack in packs for member in pack.members]
    if len(set(members)) < len(members):
        return packs
    window = window_span(packs[0].window)
    coming = [source.contents for source in loose if source.contents.span.overlap(window)]
    readings = _FEW_READINGS + sum(contents.readings * _share(contents.bulk, window) for contents in coming)
    taken = []
    for pack in packs:
        if coming and pack.readings <= _GROWTH * readings:
            taken.append(pack)
            readings += pack.readings
    return taken


def _share(span: Span, other: Span) -> float:
    both = span.overlap(other)
    return (both.end - both.start) / (span.end - span.start) if both else 0.0


def compact(job: Compaction, run: Callable[[list[Shard]], Iterable[list[Written]]]) -> None:
    """Carry out a compaction. `run` returns `pack_shard(job, shard)` for each shard, from any machine."""
    store, started = job.store, time.time()
    readings = sum(source.contents.readings for source in job.loose) + sum(p.readings for p in job.packs)
    try:
        packs = _describe(job, [written for own in run(shards_for(readings)) for written in own])
        there = store.list(PACKED)
        if any(key not in there for pack in packs for key in pack.part_keys):
            raise RunError(
                f"New files are missing from {store.locate(PACKED)}. Do all workers see that store?"
            )
        if time.time() - started > UNFINISHED_SECONDS / 2:
            raise RunError("It took so long that its files may have been pruned.")
    except Exception:
        with suppress(OSError):
            store.delete([key for key in store.list(PACKED) if key.startswith(f"{PACKED}/{job.id}-")])
        raise
    store.mark(FORMAT)
    for pack in packs:
        store.write(pack.entry, pack.model_dump_json().encode())
    # Entries are deleted before their data, so that no entry names a missing file.
    store.delete([pack.entry for pack in job.packs])
    store.delete([key for own in job.packs for key in own.part_keys])
    store.delete([key for own in job.loose for key in own.part_keys])


def pack_shard(job: Compaction, shard: Shard) -> list[Written]:
    """Write the shard's part of each new pack."""
    windows = defaultdict(list)
    for source in job.loose:
        if tables := read_parts(job.store, source.folder, source.contents.parts, shard):
            for window, table in by_window(pa.concat_tables(tables), source.id, home_window(source)):
                windows[window].append(table)
    for pack in job.packs:
        for table in read_parts(job.store, pack.folder, pack.parts, shard):
            if len(table := without(table, job.gone) if job.gone else table):
                windows[pack.window].append(table)
    return [_write(job, shard, window, merged(windows.pop(window))) for window in list(windows)]


def _write(job: Compaction, shard: Shard, window: int, table: pa.Table) -> Written:
    buffer, keys = io.BytesIO(), table["key"]
    with pq.ParquetWriter(buffer, table.schema, write_statistics=["key"], compression="zstd") as writer:
        for group in row_groups(table, len(table)):
            writer.write_table(group)
    part = Part(name=f"{shard.name}.parquet", first_key=keys[0].as_py(), last_key=keys[-1].as_py())
    job.store.write(f"{PACKED}/{job.pack_id(window)}/{part.name}", buffer.getvalue())
    members = frozenset(member for holders in holder_sets(table)[0] for member in holders)
    return Written(window, part, members, count_readings(table))


def _describe(job: Compaction, written: list[Written]) -> list[Pack]:
    windows = defaultdict(list)
    for part in written:
        windows[part.window].append(part)
    members = {window: sorted({m for part in own for m in part.members}) for window, own in windows.items()}
    spread = dict(Counter(member for own in members.values() for member in own))
    spread |= {member: count for pack in job.packs for member, count in pack.members.items()}
    return [
        Pack(
            id=job.pack_id(window),
            setting=job.setting,
            window=window,
            members={member: spread[member] for member in members[window]},
            parts=tuple(part.part for part in own),
            readings=sum(part.readings for part in own),
        )
        for window, own in sorted(windows.items())
    ]
