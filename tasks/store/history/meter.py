"""Meter history: an index of the readings in use, read back as hours one shard at a time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tasks.days import Span
from tasks.digest import digest
from tasks.store.history.log import Staging
from tasks.store.history.parts import CHECKSUMS, KEYS_KEPT, checksum_within, read_part
from tasks.store.history.series import Layer, to_hourly
from tasks.store.history.sources import Stretch
from tasks.store.objects import Store

_KEYS = 2**32


@dataclass(frozen=True)
class Piece:
    """An object in the store, and the time over which its readings count."""

    key: str
    span: Span


@dataclass(frozen=True)
class Shard:
    """The premises whose keys run from `first_key` to `last_key`, and where their readings are."""

    first_key: int
    last_key: int
    pieces: tuple[Piece, ...]

    @property
    def name(self) -> str:
        return f"{self.first_key:08x}-{self.last_key:08x}"


@dataclass(frozen=True)
class MeterHistory:
    """The readings in use, in the order in which later ones replace earlier ones."""

    stretches: tuple[Stretch, ...]

    def fingerprint(self, span: Span, staged: Staging) -> str:
        """Changes when a reading within `span` does, and not when a file only gains later readings."""
        inside = [part for stretch in self.stretches if (part := stretch.clipped(span))]
        starts, ends = np.array([(part.span.start, part.span.end) for part in inside]).reshape(-1, 2).T
        total = 0
        for index, part in enumerate(inside):
            contents = part.source.contents
            whole = part.span.overlap(contents.span) == contents.span
            checksum = (
                contents.checksum
                if whole
                else checksum_within(staged.read(part.source, CHECKSUMS), part.span)
            )
            # Weighted by what lies beneath, so that the order of files counts just where they overlap.
            depth = int(np.sum((starts[:index] < part.span.end) & (ends[:index] > part.span.start)))
            total += (2 * depth + 1) * checksum
        return digest(total % 2**64)

    @cached_property
    def size(self) -> int:
        """About how many premises there are: keys are uniform, so the lowest few tell how dense they lie."""
        keys = sorted({key for stretch in self.stretches for key in stretch.source.contents.lowest_keys})
        return max(len(keys), 1) if len(keys) < KEYS_KEPT else (KEYS_KEPT - 1) * _KEYS // keys[KEYS_KEPT - 1]

    def shards(self) -> list[Shard]:
        """Equal ranges of keys. Their number grows with the fleet, and no result depends on it."""
        per_shard = 128 if self.size < 2**15 else 512
        count = 2 ** max(2, math.ceil(math.log2(self.size / per_shard)))
        width = _KEYS // count
        pieces: list[list[Piece]] = [[] for _ in range(count)]
        for stretch in self.stretches:
            for part in stretch.source.contents.parts:
                piece = Piece(stretch.source.key(part.name), stretch.span)
                for index in range(part.first_key // width, part.last_key // width + 1):
                    pieces[index].append(piece)
        return [Shard(i * width, (i + 1) * width - 1, tuple(found)) for i, found in enumerate(pieces)]


def read_hours(store: Store, shard: Shard, span: Span) -> tuple[list[str], NDArray[np.float64]]:
    """The shard's premises, and their kWh in each hour of `span`: (premises, hours), NaN where missing."""
    layers = [
        # Clipped, or a later reading could change how earlier ones merge.
        Layer(read_part(store, piece.key, shard.first_key, shard.last_key), inside.start, inside.end)
        for piece in shard.pieces
        if (inside := piece.span.overlap(span))
    ]
    return to_hourly(layers, span.start, span.hours)
