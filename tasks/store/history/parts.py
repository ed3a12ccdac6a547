"""A meter source on disk: Parquet parts sorted by premise key, and checksums by time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tasks.store.damage import decoding
from tasks.store.history.series import quarter_hour_checksums
from tasks.store.history.sources import Contents, Part, extent
from tasks.store.objects import Store

CHECKSUMS = "checksums.parquet"
KEYS = 2**32
KEYS_KEPT = 128
# A worker reads whole row groups and a part's whole footer, so both stay small beside a shard.
_GROUP_READINGS = 250_000
_GROUP_ROWS = 2048
_PART_GROUPS = 32
_HELD_READINGS = 6_000_000


@dataclass(frozen=True)
class Shard:
    """The premises whose keys run from `first_key` to `last_key`."""

    first_key: int
    last_key: int

    @property
    def name(self) -> str:
        return f"{self.first_key:08x}-{self.last_key:08x}"


def equal_shards(at_least: float) -> list[Shard]:
    """Split all keys into equal shards. Their number is the least power of two not below `at_least`."""
    width = KEYS >> math.ceil(math.log2(max(at_least, 1)))
    return [Shard(first, first + width - 1) for first in range(0, KEYS, width)]


def shards_for(readings: int) -> list[Shard]:
    """Return enough shards that one shard's share of `readings` fits in a process's memory."""
    return equal_shards(readings / _HELD_READINGS)


def read_parts(store: Store, folder: str, parts: Sequence[Part], shard: Shard) -> list[pa.Table]:
    """The shard's rows in each of the parts that has any."""
    inside = (part for part in parts if part.first_key <= shard.last_key and part.last_key >= shard.first_key)
    return [table for part in inside if len(table := _read_part(store, f"{folder}/{part.name}", shard))]


def _read_part(store: Store, key: str, shard: Shard) -> pa.Table:
    with store.open(key) as stream, decoding(store.url, key):
        part = pq.ParquetFile(stream, pre_buffer=not store.is_local)
        column = part.schema_arrow.get_field_index("key")
        ranges = [part.metadata.row_group(i).column(column).statistics for i in range(part.num_row_groups)]
        wanted = [
            i for i, keys in enumerate(ranges) if keys.min <= shard.last_key and keys.max >= shard.first_key
        ]
        table = part.read_row_groups(wanted, use_threads=False)
    first, end = np.searchsorted(table["key"].to_numpy(), [shard.first_key, shard.last_key + 1])
    # Copy the rows, because a slice would keep the whole row groups in memory.
    return table if end - first == len(table) else table.take(np.arange(first, end))


class PartWriter:
    """Writes series tables, which arrive in the order of their keys, and keeps their checksums."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.parts: list[Part] = []
        self.times = np.empty(0, np.int64)
        self.sums = np.empty(0, np.uint64)
        self.starts: list[int] = []
        self.ends: list[int] = []
        self.lowest_keys: list[int] = []
        self._file: pq.ParquetWriter | None = None
        self._groups = 0

    def write(self, table: pa.Table) -> None:
        self._tally(table)
        for group in row_groups(table, _GROUP_ROWS):
            if self._file is None:
                name = f"part-{len(self.parts):05d}.parquet"
                self.parts.append(Part(name=name, first_key=group["key"][0].as_py(), last_key=0))
                self._file = pq.ParquetWriter(self.folder / name, table.schema, write_statistics=["key"])
            self._file.write_table(group)
            self.parts[-1] = self.parts[-1].model_copy(update={"last_key": group["key"][-1].as_py()})
            self._groups += 1
            if self._groups % _PART_GROUPS == 0:
                self.close()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def finish(self, readings: int, warnings: tuple[str, ...]) -> Contents:
        """Write the checksums, and describe what was written."""
        pq.write_table(pa.table({"time": self.times, "sum": self.sums}), self.folder / CHECKSUMS)
        span, bulk = extent(self.starts, self.ends)
        return Contents(
            span=span,
            bulk=bulk,
            readings=readings,
            warnings=warnings,
            parts=tuple(self.parts),
            lowest_keys=tuple(self.lowest_keys),
            checksum=int(self.sums.sum()),
        )

    def _tally(self, table: pa.Table) -> None:
        self.lowest_keys += np.unique(table["key"].to_numpy())[: KEYS_KEPT - len(self.lowest_keys)].tolist()
        seconds = (
            60 * table["minutes"].to_numpy().astype(np.int64) * pc.list_value_length(table["kwh"]).to_numpy()
        )
        runs = table.select(["premise_id", "start"]).append_column(
            "end", [table["start"].to_numpy() + seconds]
        )
        premises = (
            runs.filter(seconds > 0).group_by("premise_id").aggregate([("start", "min"), ("end", "max")])
        )
        if not len(premises):
            return
        self.starts += premises["start_min"].to_pylist()
        self.ends += premises["end_max"].to_pylist()
        times, sums = quarter_hour_checksums(table)
        self.times, slots = np.unique(np.concatenate([self.times, times]), return_inverse=True)
        totals = np.zeros(len(self.times), np.uint64)
        np.add.at(totals, slots, np.concatenate([self.sums, sums]))
        self.sums = totals


def count_readings(table: pa.Table) -> int:
    """Return the number of values in a series table, including the gaps within its rows."""
    return pc.sum(pc.list_value_length(table["kwh"])).as_py() or 0


def row_groups(table: pa.Table, most_rows: int) -> Iterator[pa.Table]:
    rows = min(most_rows, max(1, _GROUP_READINGS * len(table) // max(count_readings(table), 1)))
    for first in range(0, len(table), rows):
        yield table.slice(first, rows)
