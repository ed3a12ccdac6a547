"""Read a small table that has a value for each clock hour, down a column or along a row."""

import math
import re

from tasks.readers.detect.time_columns import NUMBERED
from tasks.readers.tables.cells import Table, is_total, plain
from tasks.readers.tables.dates import parse_start
from tasks.readers.tables.headers import END_WORDS, Header
from tasks.readers.tables.measures import is_unit
from tasks.readers.tables.numbers import is_number

_HOUR_RANGE = re.compile(r"(\d\d?) ?[-\u2013] ?\d\d?")


def hour_table(table: Table) -> tuple[Header, list[int]]:
    """Return a header whose `sample` holds every row of values, and the numbers of those rows.

    The column names are blank if the table has no header.
    """
    first = 0 if table.form == "Parquet" else 1
    rows = {number: row for number, row in enumerate(table.rows(), first) if any(row)}
    data = {number: row for number, row in rows.items() if number and _has_values(row)}
    above = [row for number, row in rows.items() if number < min(data, default=math.inf)]
    if len(data) in (1, 2) and sum(map(bool, data[max(data)])) >= 12:
        lines = [*above[-1:], *data.values()][-2:]
        lines = [line for line in lines if sum(map(_is_figure, line)) >= 12]
        sample = [list(cells) for cells in zip(*lines, strict=True) if any(map(_is_figure, cells))]
        return Header(table, [""] * len(lines), [], sample, 0), list(range(1, len(sample) + 1))
    names = [""] * max(map(len, rows.values()), default=0)
    units = above.pop() if len(above) > 1 and _holds_units(above[-1]) else names
    if above and min(data, default=1) - 1 in rows:  # A line further up is a title.
        names = [f"{n} ({u})" if is_unit(u) else n for n, u in zip(above.pop(), units, strict=True)]
    header = Header(table, names, above, list(data.values()), 0)
    if _splits_decimal_commas(header):
        header = Header(table, names[:1], above, [[".".join(row) + "0"] for row in data.values()], 0)
    return header, list(data)


def clock_hours(header: Header, column: int) -> list[int] | None:
    """Return each row's starting clock hour, or None unless all 24 are there. Hour 24 ends at midnight."""
    hours = [_hour(plain(row[column])) for row in header.sample]
    is_end = not END_WORDS.isdisjoint(header.words[column])
    if sorted(hours) == list(range(1, 25)) or (is_end and sorted(hours) == list(range(24))):
        return [int(hour - 1) % 24 for hour in hours]
    return [int(hour) for hour in hours] if sorted(hours) == list(range(24)) else None


def _hour(cell: str) -> float:
    if numbered := NUMBERED.fullmatch(cell) or _HOUR_RANGE.fullmatch(cell):
        return int(numbered[1])
    if re.fullmatch(r"[\d.]+E\+0\d|\d+,0+", cell):
        return float(cell.replace(",", "."))
    stamp = parse_start(cell)
    return stamp.time / 3600 if stamp else math.nan


def _is_figure(cell: str) -> bool:
    return is_number(cell) or not math.isnan(_hour(plain(cell)))


def _has_values(row: list[str]) -> bool:
    """Whether a row is data, rather than a header, a total or a line such as "Account, 42"."""
    cells = [cell for cell in row if cell]
    if any(map(is_total, cells)):
        return False
    return any(map(_is_figure, cells if len(cells) > 2 else cells[:1]))


def _holds_units(row: list[str]) -> bool:
    return all(is_unit(cell) or cell in ("", "-", "h") for cell in row) and (len(row) > 1 or row == ["-"])


def _splits_decimal_commas(header: Header) -> bool:
    """Whether one named column of numbers like 15,5 was taken for two columns."""
    one_name = header.table.separator == "," and list(map(bool, header.names)) == [True, False]
    digits = all(re.fullmatch(r"\d+,\d*", ",".join(row)) for row in header.sample)
    first = [row[0] for row in header.sample]
    return bool(one_name and digits) and len(set(first) & {str(hour) for hour in range(25)}) < 20
