"""Read numbers as people write them, and never guess what 1,234 means."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import DoubtError, quoted
from tasks.readers.options import TableFormat
from tasks.readers.tables.cells import Table, distinct, plain

_MISSING = re.compile(
    r"|[-\u2013\u2014.*?]+|m|n/?a|n\.a\.|<na>|nan|null|none|nil|\\n|missing|no [a-z]{2,9}|#[a-z/0]+[!?]?",
    re.I,
)
_CELL = re.compile(
    r"'?(?P<sign>[+-]?) ?[$€£]?(?P<digits>[.,]?\d[\d.,' \u2019]*?)(?P<exponent>[eE][+-]?\d{1,3})?"
    r" ?(?P<unit>[A-Za-z°%][A-Za-z° ]*)?",
    re.ASCII,
)
_OWED = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' \u2019]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' \u2019]\d{3})+)(,\d*)?"),
}


@dataclass(frozen=True)
class Numbers:
    """Parsed cells. `values` is NaN where a cell is blank or `unreadable`."""

    values: NDArray[np.float64]
    unreadable: NDArray[np.bool_]
    # The distinct words typed after a number ("" for none), and each cell's index into them.
    units: tuple[list[str], NDArray[np.int32]] | None = None


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def is_number(text: str) -> bool:
    """Whether a cell is a number, perhaps with a unit."""
    cell = _parts(text)
    return bool(cell and _marks(cell["digits"]))


def is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def unit_after(text: str) -> str:
    """Return the word that follows a number in a cell, or ""."""
    cell = _parts(text)
    return (cell["unit"] or "") if cell else ""


def not_a_number(cell: str) -> InputError:
    return InputError(f"{cell} is not a number. Correct it, or leave the cell empty.")


def _parts(text: str) -> re.Match[str] | None:
    """Split a cell into sign, digits and unit. Accountants write -2 as (2) or as 2-."""
    text = plain(text)
    return _CELL.fullmatch(f"-{text.strip('()-')}" if _OWED.fullmatch(text) else text)


def _marks(digits: str) -> list[str]:
    """Return the decimal marks, of "." and ",", with which these digits are a valid number."""
    return [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(digits)]


class NumberReader:
    """Reads one table's numbers. The decimal mark is settled by the first cells that show it."""

    def __init__(self, table: Table, options: TableFormat, sample: Sequence[str], *, large: bool) -> None:
        """`large` says that values in the thousands are as likely as small ones."""
        self._table, self._options, self._large = table, options, large
        cells = (_parts(text) for text in sample)
        evident = self._evident([cell["digits"] for cell in cells if cell])
        is_overruled = options.decimal and evident not in (None, options.decimal)
        if is_overruled and table.separator and any(map(_EITHER.fullmatch, sample)):
            remedy = f"Correct {options.section}.decimal."
            raise InputError(f'{table.label} has "{evident}" for its decimal mark. {remedy}')
        self.mark = options.decimal or evident

    def read(self, column: pa.Array) -> Numbers:
        """Parse a column. The numbers in the mapping's `missing` are gaps."""
        if (values := self._cast(column)) is None:
            read = self._read_text(column)
        else:
            infinite = np.isinf(values)
            read = Numbers(np.where(infinite, np.nan, values) if infinite.any() else values, infinite)
        if codes := getattr(self._options, "missing", ()):
            is_code = np.isclose(read.values[:, None], codes, rtol=1e-6, atol=0).any(axis=1)
            return replace(read, values=np.where(is_code, np.nan, read.values))
        return read

    def _cast(self, column: pa.Array) -> NDArray[np.float64] | None:
        """Cast the column to floats in one step, or return None if its cells need parsing one by one."""
        kind = column.type
        if pa.types.is_string(kind):
            if self.mark == "," and not pc.any(pc.match_substring(column, ".")).as_py():
                column = pc.replace_substring(column, ",", ".")
            elif self.mark != "." and (self.mark or self._table.separator != ","):
                return None
        elif not is_numeric(kind):
            return None
        try:
            values: NDArray[np.float64] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        return values

    def _read_text(self, column: pa.Array) -> Numbers:
        texts, indices = distinct(column)
        cells = [_parts(text) for text in texts]
        digits = [cell["digits"] for cell in cells if cell]
        self.mark = self.mark or self._evident(digits) or self._likely(digits)
        values = np.array([self._value(cell) if cell else math.nan for cell in cells])
        unreadable = ~np.isfinite(values) & ~np.array([is_missing(text) for text in texts])
        values[unreadable] = math.nan
        units, unit_of = np.unique([(cell and cell["unit"]) or "" for cell in cells], return_inverse=True)
        typed = (units.tolist(), unit_of.astype(np.int32)[indices]) if any(units) else None
        return Numbers(values[indices], unreadable[indices], typed)

    def _value(self, cell: re.Match[str]) -> float:
        marks = _marks(cell["digits"])
        if not marks:
            return math.nan
        mark = self.mark if self.mark in marks and not cell["exponent"] else marks[0]
        if cell["exponent"] and "," in cell["digits"]:
            mark = ","
        bare = re.sub(rf"[^\d{mark}]", "", cell["digits"]).replace(",", ".")
        return float(cell["sign"] + bare + (cell["exponent"] or ""))

    def _evident(self, digits: list[str]) -> str | None:
        """Return the decimal mark that the unambiguous cells agree on, or None."""
        shown = {marks[0] for marks in map(_marks, digits) if len(marks) == 1}
        return shown.pop() if len(shown) == 1 else None

    def _likely(self, digits: list[str]) -> str | None:
        """Infer the decimal mark from ambiguous cells like 1,234. Raise InputError if it stays unclear."""
        doubtful = [text for text in digits if _EITHER.fullmatch(text)]
        if not doubtful:
            return None
        written = {text[-4] for text in doubtful}
        hundreds = any(re.fullmatch(r"\d{3}", text) for text in digits)
        commas_separate = self._table.separator == ","
        small = not self._large and not hundreds
        if written == {"."} and (commas_separate or small):
            return "."
        if written == {","} and self._large and hundreds:
            return "."
        if written == {","} and small and not commas_separate:
            return ","
        remedy = self._options.remedy('decimal = "." or ","', "write numbers without thousands marks")
        raise DoubtError(
            f"{self._table.label}: {quoted(doubtful[0])} could hold a decimal mark or a thousands mark. "
            + remedy,
            *({"decimal": mark} for mark in ".,"),
        )
