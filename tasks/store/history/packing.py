"""Turning several sources' series tables into one table per window, with repeated readings stored once."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tasks.store.history.packs import WINDOW_SECONDS, holder_sets, with_holders
from tasks.store.history.series import SERIES_WIDTH, Ints, channel_numbers, flat_readings, mix, ramps


def by_window(table: pa.Table, source_id: str, home: int) -> Iterator[tuple[int, pa.Table]]:
    """Split a source's series table, which holds whole premises, into (window, pack table) pairs.

    Every premise gets a row in the window `home`, even if that row is empty.
    """
    starts, ends = _starts(table), _ends(table)
    first, last = starts[ends > starts].min(initial=2**40), ends.max()
    edges = np.arange(first // WINDOW_SECONDS + 1, last // WINDOW_SECONDS + 1) * WINDOW_SECONDS
    table = _cut(table, np.zeros(len(table), np.int64), edges)
    windows = np.where(_ends(table) > _starts(table), _starts(table) // WINDOW_SECONDS, home)
    table = with_holders(table, [[source_id]], np.zeros(len(table), np.int64))
    for window in np.unique(windows).tolist():
        yield window, table if (windows == window).all() else table.filter(windows == window)
    premises = _premises(table)
    elsewhere = np.flatnonzero(~np.isin(premises, premises[windows == home]))
    if len(elsewhere):
        rows = table.drop_columns("kwh").take(elsewhere[np.unique(premises[elsewhere], return_index=True)[1]])
        empty = {"start": np.zeros(len(rows), np.int64), "kwh": [[]] * len(rows)}
        yield home, pa.table({name: rows[name] for name in rows.column_names} | empty, table.schema)


def without(table: pa.Table, gone: Collection[str]) -> pa.Table:
    """Return a pack's table without the sources in `gone`, dropping the rows that only they held."""
    sets, of_row = holder_sets(table)
    sets = [[holder for holder in holders if holder not in gone] for holders in sets]
    return with_holders(table, sets, of_row).filter(np.array(list(map(bool, sets)), bool)[of_row])


def merged(tables: Sequence[pa.Table]) -> pa.Table:
    """Merge one window's pack tables in order of key. Equal rows become one that names all their sources."""
    table = pa.concat_tables(tables).combine_chunks()
    # Cut wherever another row of the series starts or ends, so that what two sources share is whole rows.
    origins = _series(table) * SERIES_WIDTH
    edges = np.unique([origins + _starts(table), origins + _ends(table)])
    table = _cut(table, origins, edges)

    values, lengths = flat_readings(table)
    bits, offsets = values.view(np.uint64), np.cumsum(lengths) - lengths
    totals = np.append(np.uint64(0), np.cumsum(mix(bits + ramps(0 * lengths, lengths).view(np.uint64))))
    shape = [np.array(table[name], np.int64) for name in ("step_known", "minutes", "start")]
    hashes = (totals[offsets + lengths] - totals[offsets]).view(np.int64)
    keys = np.array([hashes, lengths, *shape, _series(table), np.array(table["key"], np.int64)])
    order = np.lexsort(keys)
    alike = np.flatnonzero((keys[:, order[1:]] == keys[:, order[:-1]]).all(axis=0))
    # The hash only sorts equal rows together. Hashes can collide, so every value is compared too.
    these, those = (ramps(offsets[order[alike + n]], lengths[order[alike]]) for n in (0, 1))
    unequal = np.repeat(alike, lengths[order[alike]])[bits[these] != bits[those]]
    heads = np.setdiff1d(np.arange(len(order)), np.setdiff1d(alike, unequal) + 1, assume_unique=True)

    sets, of_row = holder_sets(table)
    numbers = pa.ListArray.from_arrays(
        np.append(heads, len(order)), pa.array(of_row[order]).cast(pa.string())
    )
    unions = pc.binary_join(numbers, " ").dictionary_encode()
    joined = ({id_ for n in union.split() for id_ in sets[int(n)]} for union in unions.dictionary.to_pylist())
    return with_holders(table.take(order[heads]), map(list, joined), np.array(unions.indices, np.int64))


def _cut(table: pa.Table, origins: Ints, edges: Ints) -> pa.Table:
    """Split rows at the sorted `edges`, each new row starting with the first reading at or after an edge.

    Each row's entry in `origins` is added to its times (epoch seconds) before they are compared with `edges`.
    """
    values, lengths = flat_readings(table)
    offsets, steps, starts = np.cumsum(lengths) - lengths, _steps(table), origins + _starts(table)
    low, high = np.searchsorted(edges, [starts, starts + steps * (lengths - 1)], "right")
    counts = np.maximum(high - low, 0)
    if not counts.any():
        return table
    rows = np.repeat(np.arange(len(table)), counts)
    cuts, once = np.unique(offsets[rows] - (starts[rows] - edges[ramps(low, counts)]) // steps[rows], True)
    rows, heads = np.append(np.arange(len(table)), rows[once]), np.append(offsets, cuts)
    order = np.argsort(rows, kind="stable")
    rows, heads = rows[order], heads[order]
    columns = {name: table[name].take(rows) for name in table.column_names if name != "kwh"}
    columns["start"] = _starts(table)[rows] + steps[rows] * (heads - offsets[rows])
    columns["kwh"] = pa.ListArray.from_arrays(np.append(heads, len(values)), values)
    return pa.table(columns, table.schema)


def _premises(table: pa.Table) -> Ints:
    return np.array(table["premise_id"].combine_chunks().dictionary_encode().indices, np.int64)


def _series(table: pa.Table) -> Ints:
    return 4 * _premises(table) + channel_numbers(table)


def _starts(table: pa.Table) -> Ints:
    return np.array(table["start"], np.int64)


def _steps(table: pa.Table) -> Ints:
    return 60 * np.array(table["minutes"], np.int64)


def _ends(table: pa.Table) -> Ints:
    return _starts(table) + _steps(table) * np.array(pc.list_value_length(table["kwh"]), np.int64)
