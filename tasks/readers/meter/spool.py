"""Hold a file's readings, on disk if they are many, and hand them back a range of premises at a time."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tasks.errors import InputError
from tasks.readers.tables.unpacking import scratch_space
from tasks.store.history.series import premise_key

READING = np.dtype(
    [
        ("value", "f8"),  # kWh, or kW
        ("premise", "i4"),  # index into Spool.ids
        ("minute", "i4"),  # since 1970, to be read as the convention says
        ("minutes", "i2"),  # the interval's length; 0 if the file does not state it
        ("stream", "u1"),  # 2 * register + is_export; a premise's registers add up
        ("convention", "u1"),  # index into Spool.conventions
        ("estimated", "?"),  # the file marks the value as an estimate
    ]
)

_BUCKET_BITS = 12
CHUNK_READINGS = 1_000_000
_MEMORY_BYTES = 320 * 2**20


@dataclass(frozen=True)
class Convention:
    """What a reading's stamp and value mean.

    With `marks` "start" or "end", the stamp is that end of the interval. With "number" or "slot", it is
    midnight plus the interval's index in the day, counted from 0. Most files number intervals by their ends
    ("number"), and some by their starts ("slot").
    """

    zone: tzinfo | None = None  # None for UTC
    marks: Literal["start", "end", "number", "slot"] = "start"
    is_power: bool = False


class Spool(ExitStack):
    """Holds readings in the order added. Its temporary file has no name, so it is never left behind."""

    def __init__(self, label: str) -> None:
        super().__init__()
        self.label = label
        self.ids: list[str] = []
        self.keys: list[int] = []
        self.conventions: list[Convention] = []
        self._numbers: dict[str, int] = {}
        self._registers: dict[int, dict[str, int]] = {}
        self._buckets = np.empty(0, np.uint16)
        self._pending: list[NDArray[np.void]] = []
        self._pending_size = 0
        self._chunks: list[tuple[NDArray[np.void] | int, NDArray[np.int32]]] = []
        self._held_bytes = 0
        self._file = self.enter_context(tempfile.SpooledTemporaryFile(1))  # noqa: SIM115

    def premise(self, premise_id: str) -> int:
        """Return the premise's index in `ids`, adding it if new. It stays listed even with no reading."""
        number = self._numbers.setdefault(premise_id, len(self.ids))
        if number == len(self.ids):
            self.ids.append(premise_id)
            self.keys.append(premise_key(premise_id))
        return number

    def register(self, premise: int, name: str) -> int:
        """Return the number, from 0 to 127, of a premise's meter or circuit, assigning one if it is new."""
        registers = self._registers.setdefault(premise, {})
        if registers.setdefault(name, len(registers)) > 127:
            raise InputError(
                f"{self.label}: premise {self.ids[premise]} has over 128 meters. "
                "Set meter_format.id_column to the column that names a home."
            )
        return registers[name]

    def convention(self, convention: Convention) -> int:
        if convention not in self.conventions:
            self.conventions.append(convention)
        return self.conventions.index(convention)

    def add(self, value: NDArray[np.float64], estimated: ArrayLike = False, **fields: ArrayLike) -> None:
        """Add readings. The other fields of READING are each an array or one number for all."""
        readings = np.empty(len(value), READING)
        for name, field in {"value": value, "estimated": estimated, **fields}.items():
            readings[name] = field
        self._pending.append(readings)
        self._pending_size += len(readings)
        if self._pending_size >= CHUNK_READINGS:
            self._flush()

    def _flush(self) -> None:
        """Store pending readings as a chunk sorted by key bucket, so a range of buckets is one slice."""
        fresh = np.array(self.keys[len(self._buckets) :], np.uint32) >> (32 - _BUCKET_BITS)
        self._buckets = np.append(self._buckets, fresh.astype(np.uint16))
        readings = join(self._pending)
        self._pending, self._pending_size = [], 0
        buckets = self._buckets[readings["premise"]]
        offsets = np.append(0, np.cumsum(np.bincount(buckets, minlength=2**_BUCKET_BITS))).astype(np.int32)
        readings = readings.take(np.argsort(buckets, kind="stable"))
        self._held_bytes += readings.nbytes
        if self._held_bytes <= _MEMORY_BYTES:
            self._chunks.append((readings, offsets))
            return
        self._chunks.append((self._file.tell(), offsets))
        with scratch_space(self.label):
            self._file.write(readings.view(np.uint8).data)
            self._file.flush()

    def parts(self) -> Iterator[tuple[NDArray[np.intp], NDArray[np.void]]]:
        """Yield premise numbers by ascending key with all their readings, about a chunk at a time."""
        self._flush()
        totals = np.array([offsets for _, offsets in self._chunks]).sum(axis=0, dtype=np.int64)
        order = np.lexsort((np.array(self.ids, object), np.array(self.keys)))
        firsts = np.searchsorted(self._buckets[order], np.arange(len(totals)))
        cuts = np.flatnonzero(np.diff(totals // CHUNK_READINGS)) + 1
        bounds = np.unique([0, *cuts, len(totals) - 1])
        for low, high in pairwise(bounds):
            if firsts[high] > firsts[low]:
                slices = [self._slice(chunk, int(at[low]), int(at[high])) for chunk, at in self._chunks]
                yield order[firsts[low] : firsts[high]], join(slices)

    def _slice(self, chunk: NDArray[np.void] | int, low: int, high: int) -> NDArray[np.void]:
        if not isinstance(chunk, int):
            return chunk[low:high]
        self._file.seek(chunk + low * READING.itemsize)
        return np.frombuffer(self._file.read((high - low) * READING.itemsize), READING)


def join(arrays: list[NDArray[np.void]]) -> NDArray[np.void]:
    """Concatenate readings as bytes, which is several times faster than field by field."""
    return np.concatenate([np.empty(0, np.uint8), *(array.view(np.uint8) for array in arrays)]).view(READING)
