"""Meter history: an index of the readings in use, read back as hours one shard at a time."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from tasks.days import Span
from tasks.store.history.packs import Catalogue, Packs, ranks
from tasks.store.history.parts import KEYS, KEYS_KEPT, Shard, equal_shards, read_parts
from tasks.store.history.series import SERIES, Layer, far_reaching, to_flagged_hours
from tasks.store.history.sources import Stretch

# A shard has up to about 512 homes. Small fleets get shards of about 128, until a cluster has 32 to share.
_SHARD_HOMES, _SMALL_SHARD_HOMES, _ENOUGH_SHARDS = 512, 128, 32


@dataclass(frozen=True)
class MeterHistory:
    """The readings in use, in the order in which later ones replace earlier ones."""

    stretches: tuple[Stretch, ...]
    catalogue: Catalogue

    @cached_property
    def size(self) -> int:
        """The approximate number of premises. Keys are uniform, so the lowest few give their density."""
        keys = sorted({key for stretch in self.stretches for key in stretch.source.contents.lowest_keys})
        return max(len(keys), 1) if len(keys) < KEYS_KEPT else (KEYS_KEPT - 1) * KEYS // keys[KEYS_KEPT - 1]

    def touching(self, span: Span) -> "MeterHistory":
        """Return the history with only the stretches that overlap `span`."""
        return MeterHistory(tuple(own for own in self.stretches if own.clipped(span)), self.catalogue)

    def shards(self) -> list[Shard]:
        """Return the shards to split the fleet into. Their number grows with it, and affects no result."""
        return equal_shards(
            max(4, min(self.size / _SMALL_SHARD_HOMES, _ENOUGH_SHARDS), self.size / _SHARD_HOMES)
        )

    def read_hours(self, shard: Shard, span: Span) -> tuple[list[str], NDArray[np.float64]]:
        """The shard's premises, and their (premises, hours) kWh over `span`, NaN where missing."""
        return self.read_flagged_hours(shard, span)[:2]

    def read_flagged_hours(
        self, shard: Shard, span: Span
    ) -> tuple[list[str], NDArray[np.float64], NDArray[np.bool_]]:
        """Return what `read_hours` does, and the (premises, hours) mask of estimates."""
        layers = self.catalogue.following(partial(self._layers, shard, span))
        return to_flagged_hours(layers, span.start, span.hours)

    def read_marked_hours(
        self, shard: Shard, span: Span
    ) -> tuple[list[str], NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_]]:
        """Return what `read_flagged_hours` does, and the (premises, hours) mask from `far_reaching`."""
        layers = self.catalogue.following(partial(self._layers, shard, span))
        ids, kwh, estimated = to_flagged_hours(layers, span.start, span.hours)
        return ids, kwh, estimated, far_reaching(layers, ids, span.start, span.hours)

    def _layers(self, shard: Shard, span: Span, packs: Packs) -> list[Layer]:
        store, layers = self.catalogue.store, []
        wanted: dict[tuple[str, Span], dict[str, int]] = defaultdict(dict)  # by pack: its sources' ranks
        for rank, stretch in enumerate(self.stretches):
            # Clip to `span`, since a later reading could otherwise change how earlier ones merge.
            if not (inside := stretch.span.overlap(span)):
                continue
            source = stretch.source
            if holding := packs.holding(source, inside):
                whole = stretch.span.overlap(source.contents.span) == source.contents.span
                for pack in holding:
                    wanted[pack.id, span if whole else inside][source.id] = rank
            else:
                tables = read_parts(store, source.folder, source.contents.parts, shard)
                layers += [Layer(table, inside.start, inside.end, rank) for table in tables]
        by_id = {pack.id: pack for pack in packs.all}
        for (pack_id, inside), of_source in wanted.items():
            for table in read_parts(store, by_id[pack_id].folder, by_id[pack_id].parts, shard):
                # A row that several sources hold counts once, with the highest of their ranks.
                rank_of_row, rows = ranks(table, of_source), table.select(SERIES.names)
                if not (used := rank_of_row >= 0).all():
                    rank_of_row, rows = rank_of_row[used], rows.filter(used)
                layers.append(Layer(rows, inside.start, inside.end, rank_of_row))
        return layers
