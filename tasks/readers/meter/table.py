"""Read the rows of a meter table into a spool."""

import re
from collections.abc import Callable
from datetime import tzinfo

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.detect.energy_columns import not_electric
from tasks.readers.detect.meter import MeterLayout, column_units, no_unit
from tasks.readers.meter.quality import estimates
from tasks.readers.meter.spool import Convention, Spool
from tasks.readers.meter.streams import StreamReader
from tasks.readers.notes import Notes
from tasks.readers.options import MeterFormat
from tasks.readers.tables import measures
from tasks.readers.tables.cells import Rows, distinct, identifier
from tasks.readers.tables.headers import key_and_value
from tasks.readers.tables.measures import NOT_ELECTRIC, SCALES, flow_in, unit_in
from tasks.readers.tables.numbers import NumberReader, Numbers, is_missing, is_numeric, not_a_number
from tasks.readers.times.row_clock import Hints, RowClock, RowTimes
from tasks.readers.times.stray_rows import is_new_header, second_table, stray_rows

_Floats = NDArray[np.float64]
_Distinct = tuple[list[str], NDArray[np.int32]]

_BLANK = "Blank readings, taken as gaps"
_CODED = "Codes such as -9999, taken as gaps"
_SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, 99999, 999999)
_LAYOUTS = {"long": "a row a reading", "row_per_day": "a row a day", "column_per_home": "a column a home"}
# Units are held as indices into this list: those of SCALES, then non-electric ones, then None for unstated.
_UNITS = [*SCALES, NOT_ELECTRIC, None]
_OTHER, _UNSAID = len(_UNITS) - 2, len(_UNITS) - 1
_SCALE = np.array([*SCALES.values(), np.nan, 1.0])
_IS_POWER = np.array([bool(unit and unit.endswith("W")) for unit in _UNITS])
_NO_PREMISE, _ALL_PREMISES = -1, -2
_SUM_OF_HOMES = re.compile(r"(?i)(.* |sub)?totals?:?|sum|all( (homes|premises|meters))?")


class MeterTable:
    """Reads one meter table into the spool. Arrays are (rows, value columns) or broadcast to that."""

    def __init__(
        self, layout: MeterLayout, options: MeterFormat, zone: tzinfo | None, spool: Spool, notes: Notes
    ) -> None:
        self._layout, self._options, self._spool, self._notes = layout, options, spool, notes
        self._header = header = layout.header
        self._columns = [value.column for value in layout.values]
        units = column_units(layout, options, notes)
        self._units = np.array([[_UNITS.index(unit) for unit in units]])
        if options.day_first is None and layout.portal:
            options = options.replacing({"day_first": False})
        day = layout.day
        hints = Hints(day.marks, day.minutes) if day else Hints(options.stamp, options.minutes)
        self._clock = RowClock(header, layout.times, options, hints, zone, notes)
        sample = [cell for column in self._columns[:50] for cell in header.cells(column)]
        self._numbers = NumberReader(header.table, options, sample, large=not {"Wh", "W"}.isdisjoint(units))
        self._own_name = header.stated(measures.ID_NAMES)
        self._premises = {"": _NO_PREMISE}
        self._flipped = False
        self._streams = StreamReader(layout, options, spool)
        self._kept = self._left_out = self._negative = self._positive = 0
        self._seen_units: set[str] = set()
        self._idle_tariffs = _take_turns(layout)

    def read(self, default_name: Callable[[], str]) -> None:
        """Spool every row. `default_name` names the premise if no column or line above the header does."""
        layout, header = self._layout, self._header
        name = identifier(self._own_name or "", header.table.label)
        if layout.premise is None and layout.kind != "column_per_home":
            name = name or default_name()
        roles = (layout.premise, layout.meter, layout.channel, layout.unit, layout.quality)
        wanted = {*layout.times.all, *self._columns, *(column for column in roles if column is not None)}
        if header.table.form != "Parquet":
            wanted |= {0, 1}  # where remarks and the labels of totals stand
        for batch in header.table.batches(header.skip, len(header.names), sorted(wanted)):
            self._read_batch(batch, name)
        if self._left_out and not self._kept:
            raise not_electric(header)
        self._notes.count(f"Rows of {NOT_ELECTRIC} or of an ignored channel, set aside", self._left_out)
        self._clock.finish()
        self._notes.fact("format", header.table.form + (f" ({layout.portal})" if layout.portal else ""))
        self._notes.fact("layout", _LAYOUTS[layout.kind])
        self._notes.fact("value columns", header.shown(self._columns))
        for label, column in zip(("id", "meter", "channel", "unit", "quality"), roles, strict=True):
            if column is not None:
                self._notes.fact(f"{label} column", header.shown([column]))
        by_row = layout.unit is not None or len(self._seen_units) != 1
        self._notes.use(unit=None if by_row else min(self._seen_units), decimal=self._numbers.mark)
        if self._negative > 9 * self._positive and self._options.scale is None:
            doubt = "Nearly every reading is negative, and so was read as export. If they are use, set"
            self._notes.doubt(f"{doubt} meter_format.scale = -1.", {"scale": 1}, {"scale": -1})

    def _read_batch(self, batch: Rows, name: str) -> None:
        layout = self._layout
        numbers = self._read_numbers(batch)
        values = self._with_idle_tariffs(numbers.values.reshape(-1, batch.size).T)
        has_value = (values == values).any(axis=1)
        ids = None if layout.premise is None else distinct(batch.columns[layout.premise])
        times = self._clock.read(batch, None if ids is None else ids[1] == ids[1][has_value.argmax()])
        flipped = self._read_sections(batch, times, has_value)
        exports, rows = self._streams.directions(batch, times.plausible)
        exports = exports ^ flipped if flipped.any() else exports
        units = self._read_units(batch, numbers, values, rows)
        rows = rows & (units != _OTHER).all(axis=1)
        self._left_out += int(np.count_nonzero(times.plausible & ~rows))
        if not rows.any():
            return
        if ids is None:
            premise = np.array([[self._spool.premise(value.premise or name) for value in layout.values]])
        else:
            premise = self._read_ids(batch, ids, rows, has_value)
            rows = rows & (premise[:, 0] >= 0)
        self._kept += int(np.count_nonzero(rows))
        values = self._checked(batch, numbers, values, _SCALE[units], rows)
        sample = np.where(np.broadcast_to(exports | ~rows[:, None], values.shape)[::7], 0, values[::7])
        self._negative += int((sample < 0).sum())
        self._positive += int((sample > 0).sum())
        if exports.any():
            values = np.where(exports, np.abs(values), values)  # Some files write export as negative.
        if (_SCALE[units] != 1).any():
            values = values * _SCALE[units]
        fields = {
            "value": values,
            "premise": premise,
            "minute": times.minute[:, None] + (np.array([layout.day.offsets]) if layout.day else 0),
            "minutes": times.minutes[:, None],
            "stream": 2 * self._streams.registers(batch, premise, rows) + exports,
            "convention": self._conventions(times.is_utc, _IS_POWER[units]),
        }
        if layout.quality is not None:
            fields["estimated"] = estimates(
                self._header, batch, layout.quality, rows & has_value, self._options, self._notes
            )[:, None]
        kept = slice(None) if rows.all() else rows
        flat = {key: np.broadcast_to(field, values.shape)[kept].reshape(-1) for key, field in fields.items()}
        self._spool.add(flat.pop("value"), **flat)

    def _read_numbers(self, batch: Rows) -> Numbers:
        """Parse the value columns as one array, column after column."""
        columns = [batch.columns[column] for column in self._columns]
        if len({column.type for column in columns}) > 1:
            common = pa.float64() if all(is_numeric(column.type) for column in columns) else pa.string()
            columns = [column.cast(common, safe=False) for column in columns]
        return self._numbers.read(pa.concat_arrays(columns) if len(columns) > 1 else columns[0])

    def _with_idle_tariffs(self, values: _Floats) -> _Floats:
        """Set blanks beside a reading to zero, among columns that add up and take turns."""
        for own in self._idle_tariffs:
            filled = (values == values)[:, own].sum(axis=1, keepdims=True)
            values = np.where(np.isnan(values) & own & (filled == 1), 0, values)
        return values

    def _read_sections(self, batch: Rows, times: RowTimes, has_value: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return a (rows, 1) mask of rows whose direction a later header reverses, as in SCE's files."""
        layout = self._layout
        flipped = np.full((batch.size, 1), self._flipped)
        for row, cells in stray_rows(batch, times, has_value, self._clock, self._notes):
            key, value = key_and_value(list(cells.values())) or ("", "")
            names_premise = key in measures.ID_NAMES and layout.premise is None
            if names_premise and self._header.stated([key]) not in (None, value):
                raise second_table(self._header, batch, row, cells)
            if is_new_header(cells):
                old, new = self._header.names[self._columns[0]], cells[self._columns[0]]
                same_measure = unit_in(old) == unit_in(new) and flow_in(new) in ("import", "export")
                if len(self._columns) > 1 or not same_measure:
                    raise second_table(self._header, batch, row, cells)
                self._flipped = (flow_in(new) == "export") != layout.values[0].is_export
                flipped[row:] = self._flipped
        return flipped

    def _read_ids(
        self, batch: Rows, ids: _Distinct, rows: NDArray[np.bool_], has_value: NDArray[np.bool_]
    ) -> NDArray[np.int32]:
        texts, indices = ids
        label = self._header.table.label
        used = range(len(texts)) if rows.all() else np.unique(indices[rows]).tolist()
        numbers = np.full(len(texts), _NO_PREMISE, np.int32)
        for index in used:
            text = texts[index]
            if text not in self._premises and _SUM_OF_HOMES.fullmatch(text):
                self._premises[text] = _ALL_PREMISES
            elif text not in self._premises:
                self._premises[text] = self._spool.premise(identifier(text, label))
            numbers[index] = self._premises[text]
        premise = numbers[indices]
        if numbers.min() < 0:
            self._notes.count("Rows of totals, set aside", np.count_nonzero(premise == _ALL_PREMISES))
            if (nameless := (premise == _NO_PREMISE) & rows & has_value).any():
                raise InputError(
                    f"{label}, row {batch.first_row + nameless.argmax()} has a reading but no id in "
                    f"{self._header.shown([self._layout.premise or 0])}. Fill it in, or remove the row."
                )
        return premise[:, None]

    def _read_units(
        self, batch: Rows, numbers: Numbers, values: _Floats, rows: NDArray[np.bool_]
    ) -> NDArray[np.intp]:
        """Return each cell's index into _UNITS. A unit given in a cell or its row outranks the header's."""
        layout, units = self._layout, self._units
        said = [distinct(batch.columns[c]) for c in (layout.channel, layout.unit) if c is not None]
        for texts, indices in said + ([numbers.units] if numbers.units else []):
            own = np.array([_UNITS.index(unit_in(text)) for text in texts])[indices].reshape(-1, batch.size).T
            overruled = self._options.unit is not None and own != _OTHER
            units = np.where((own == _UNSAID) | overruled, units, own)
        if _UNSAID in units and ((units == _UNSAID) & (values == values) & rows[:, None]).any():
            # The wide layouts have no place for a unit. A home's intervals are far below 20 kWh.
            if layout.kind == "long" or layout.unit is not None or np.nanmedian(np.abs(values[rows])) > 20:
                raise no_unit(layout)
            doubt = "No unit is given, so kWh was assumed. Set meter_format.unit to confirm it."
            self._notes.doubt(doubt, {"unit": "kWh"}, {"unit": "kW"})
            self._seen_units.add("kWh")
            self._notes.fact("unit", "kWh (assumed)")
        for number in np.flatnonzero(np.bincount(units.ravel(), minlength=_OTHER)[:_OTHER]):
            self._notes.fact("unit", str(_UNITS[number]))
            self._seen_units.add(str(_UNITS[number]))
        return units

    def _checked(
        self, batch: Rows, numbers: Numbers, values: _Floats, scale: _Floats, rows: NDArray[np.bool_]
    ) -> _Floats:
        """Return the values with codes such as -9999 as NaN. Text where a number belongs is an error."""
        unreadable = numbers.unreadable
        if numbers.units:
            texts, indices = numbers.units
            unreadable = unreadable | np.array([bool(text) and not unit_in(text) for text in texts])[indices]
        if unreadable.any() and len(bad := np.argwhere(unreadable.reshape(-1, batch.size).T & rows[:, None])):
            row, column = int(bad[0, 0]), self._columns[bad[0, 1]]
            raise not_a_number(self._header.cell(batch, row, column))
        if not np.abs(values).max() < 999:  # Also where there is a NaN.
            size = np.abs(values) * scale * abs(self._options.scale or 1)
            # A home with solar panels may really export 999 Wh, so a code must be above 1 kWh or kW.
            coded = (np.isin(values.clip(-1e12, 1e12).round(2), _SENTINELS) & (size > 1)) | (size > 1e9)
            coded |= (values * (self._options.scale or 1) < 0) & (size > 1000)  # A counter was reset.
            blank = np.isnan(values) & ~np.isnan(values).all(axis=0)
            for warning, cells in ((_BLANK, blank & rows[:, None]), (_CODED, coded & rows[:, None])):
                self._notes.count(warning, cells.sum(), f"row {batch.first_row + cells.any(axis=1).argmax()}")
            values = np.where(coded, np.nan, values)
        return values

    def _conventions(self, is_utc: NDArray[np.bool_], is_power: NDArray[np.bool_]) -> NDArray[np.uint8]:
        numbers = [
            self._spool.convention(Convention(zone, self._clock.marks, power))
            for zone in (self._clock.zone, None)
            for power in (False, True)
        ]
        is_utc = is_utc[:1] if is_utc.all() or not is_utc.any() else is_utc
        return np.array(numbers, np.uint8)[2 * is_utc[:, None] + is_power]


def _take_turns(layout: MeterLayout) -> list[NDArray[np.bool_]]:
    """Return a mask of each direction's columns, if they add up and are never filled together."""
    found = []
    for is_export in {value.is_export for value in layout.values if value.part}:
        own = [value.column for value in layout.values if value.is_export == is_export]
        if all(sum(not is_missing(row[column]) for column in own) < 2 for row in layout.header.sample):
            found.append(np.array([value.column in own for value in layout.values]))
    return found
