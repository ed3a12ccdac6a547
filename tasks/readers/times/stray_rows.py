"""Rows that are not readings: blank lines, totals, remarks and repeated headers."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import Notes, quoted
from tasks.readers.tables.cells import Rows, is_total, words
from tasks.readers.tables.headers import Header, is_time_name
from tasks.readers.times.row_clock import RowClock, RowTimes


def row_times(
    clock: RowClock, batch: Rows, has_value: NDArray[np.bool_], one_series: NDArray[np.bool_], notes: Notes
) -> RowTimes:
    """Return a batch's times, counting the rows that have none. The start of a second table is an error."""
    times = clock.read(batch, one_series)
    for row, cells in stray_rows(batch, times, has_value, clock, notes):
        if is_new_header(cells):
            raise second_table(clock.header, batch, row, cells)
    return times


def stray_rows(
    batch: Rows, times: RowTimes, has_value: NDArray[np.bool_], clock: RowClock, notes: Notes
) -> Iterator[tuple[int, dict[int, str]]]:
    """Count the rows without a usable time, and yield the remarks and new headers among them.

    A row with a reading and a garbled time is an error.
    """
    far_off = times.readable & ~times.plausible
    first = _row(batch, far_off.argmax())
    notes.count("Rows dated before 1980 or after 2099, set aside", far_off.sum(), first)
    if times.readable.all():
        return
    filled = np.any([cells.is_valid().to_numpy(zero_copy_only=False) for cells in batch.columns.values()], 0)
    header, dated = clock.header, (*clock.columns.date, clock.columns.stamp)[0]
    for row in np.flatnonzero(~times.readable & filled).tolist():
        cells = {column: batch.text(column, row) for column in batch.columns}
        if not any(cells.values()) or _repeats_header(cells, header):
            continue
        if any(map(is_total, cells.values())):
            notes.count("Rows of totals, set aside", 1, _row(batch, row))
        elif not has_value[row]:
            if not is_new_header(cells):
                example = f"{_row(batch, row)}, {quoted(' '.join(filter(None, cells.values())))}"
                notes.count("Rows that are not readings, set aside", 1, example)
            yield row, cells
        elif re.search(r"\w", cells[dated or 0]) and cells[dated or 0].lower() not in ("nat", "null", "nan"):
            raise clock.stamps.unreadable(batch, row)
        else:
            notes.count("Rows without a date, set aside", 1, _row(batch, row))


def is_new_header(cells: dict[int, str]) -> bool:
    """Whether a row looks like the header of another table."""
    names = [cell for cell in cells.values() if cell]
    return len(names) > 1 and any(map(is_time_name, names)) and not any(re.search(r"\d", n) for n in names)


def second_table(header: Header, batch: Rows, row: int, cells: dict[int, str]) -> InputError:
    shown = quoted(", ".join(filter(None, cells.values())))
    return InputError(
        f"{header.table.label}, {_row(batch, row)}: another table starts at {shown}. "
        "Save each table as a file of its own."
    )


def _repeats_header(cells: dict[int, str], header: Header) -> bool:
    return all(words(cell) == header.words[column] for column, cell in cells.items())


def _row(batch: Rows, row: int | np.intp) -> str:
    return f"row {batch.first_row + row}"
