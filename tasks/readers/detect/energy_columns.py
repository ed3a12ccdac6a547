"""Choose the columns of a meter table that hold the readings."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from tasks.errors import InputError
from tasks.readers.detect import home_parts
from tasks.readers.notes import DoubtError, Notes, OtherContentError, UnnamedEnergyError, quoted
from tasks.readers.options import MeterFormat
from tasks.readers.tables import measures
from tasks.readers.tables.cells import identifier, is_total, words
from tasks.readers.tables.headers import Header, is_unnamed
from tasks.readers.tables.measures import NOT_ELECTRIC, flow_in, unit_in
from tasks.readers.tables.numbers import NumberReader

_EXPORT = re.compile("(?i)export|received|generation")
_MONEY = re.compile(r"(?i)[$€£]|price|cost|(?<![a-z])rate|/ ?kwh")


@dataclass(frozen=True)
class ValueColumn:
    column: int
    is_export: bool = False
    premise: str | None = None  # set only if each home has its own column
    part: int = 0  # its index among the columns that add up to the import, or to the export


def not_electric(header: Header) -> InputError:
    return OtherContentError(
        f"{header.table.label} holds {NOT_ELECTRIC}, not electricity use. Export the electric meter's data."
    )


def without_subtotals(header: Header, options: MeterFormat, notes: Notes) -> Header:
    """Blank the names of a repeated group of columns that only sums the other group over longer steps."""
    names = header.names
    twins = {c: first for c, name in enumerate(names) if (first := names.index(name)) != c}
    twins = {c: first for c, first in twins.items() if names.count(names[c]) == 2}
    twins |= {first: c for c, first in twins.items()}
    for coarse, fine in twins.items():
        if is_energy(names[coarse]) and _is_subtotal(header, options, coarse, fine):
            group = [c for c, d in twins.items() if d - c == fine - coarse]
            group = [c for c in group if len(header.cells(c)) <= len(header.cells(twins[c]))]
            notes.warn(f"Columns that repeat others at a longer step were not used: {header.shown(group)}.")
            return replace(header, names=["" if c in group else name for c, name in enumerate(names)])
    return header


def _is_subtotal(header: Header, options: MeterFormat, coarse: int, fine: int) -> bool:
    """Whether each number in one column is the sum of the other's rows from it on, or of those up to it."""
    if not 1 < len(header.cells(coarse)) < 0.6 * len(header.cells(fine)):
        return False
    reader = NumberReader(header.table, options, header.cells(fine), large=False)
    totals, parts = (reader.read(pa.array([row[c] for row in header.sample])).values for c in (coarse, fine))
    at = np.flatnonzero(totals == totals)
    for stated, shift in ((totals[at[:-1]], 0), (totals[at[1:]], 1)):
        sums = np.add.reduceat(np.append(parts, 0), at + shift)[:-1]
        whole = (sums == sums) & (np.diff(at) == np.diff(at).min(initial=len(parts)))
        if sums[whole].any() and np.allclose(sums[whole], stated[whole], rtol=0.01, atol=0.025):
            return True
    return False


def home_columns(header: Header, free: list[int], options: MeterFormat) -> list[ValueColumn]:
    """Return the value columns of a table with a column for each home, or [] for any other table."""
    names, chosen = header.names, header.all_named(options, "value_column")
    if options.layout == "long" or ((chosen or options.export_column) and not options.layout):
        return []
    numeric = _measurements(header, free)
    homes = chosen or [c for c in numeric if unit_in(names[c])] or numeric
    if not options.layout and (
        len(homes) < 2
        or any(measures.names_energy(names[c]) for c in numeric)
        or home_parts.may_be_one_home([names[c] for c in homes])
        or _take_turns(header, homes)
    ):
        return []
    exports = header.all_named(options, "export_column")
    values: dict[tuple[str, bool], ValueColumn] = {}
    for column in sorted({*homes, *exports}):
        home = measures.home_name(names[column])
        is_export = column in exports or bool(_EXPORT.search(names[column].replace(home, "")))
        value = ValueColumn(column, is_export, premise := identifier(home, header.table.label))
        if (twin := values.setdefault((premise, is_export), value)) is not value:
            raise InputError(
                f"{header.table.label}: the columns {header.shown([twin.column, column])} are for the same "
                "home. Rename or remove one."
            )
    return list(values.values())


def _measurements(header: Header, free: list[int]) -> list[int]:
    """Return the columns of numbers that are not known to hold something other than electricity."""
    names = header.names
    found = [c for c in free if header.holds_numbers(c) and not (is_unnamed(names[c]) or is_total(names[c]))]
    found = [c for c in found if not measures.is_ancillary_column(names[c]) or is_energy(names[c])]
    return [c for c in found if unit_in(names[c]) != NOT_ELECTRIC]


def _take_turns(header: Header, columns: list[int]) -> bool:
    """Whether each of a few columns is in use at times, and never two at once, as with tariffs."""
    if len(columns) > 6 or len(header.sample) < 12:
        return False
    used = [[c for c in columns if re.search("[1-9]", row[c])] for row in header.sample]
    return max(map(len, used)) == 1 and len({row[0] for row in used if row}) == len(columns)


def is_energy(name: str) -> bool:
    others = [word for word in words(name) if word != "tariff"]
    is_share = home_parts.is_share(name) and any(map(measures.names_energy, others))
    is_share &= not measures.is_ancillary_column(" ".join(others)) and unit_in(name) != NOT_ELECTRIC
    return measures.names_energy(name) or has_energy_unit(name) or is_share


def has_energy_unit(name: str) -> bool:
    return unit_in(name) in measures.SCALES


def long_columns(
    header: Header, free: list[int], options: MeterFormat, has_ids: bool, has_units: bool
) -> list[ValueColumn]:
    """Return the columns of a long table that add up to import or net energy, and those of export."""
    names = header.names
    imports, exports = header.all_named(options, "value_column"), header.all_named(options, "export_column")
    energy = [c for c in free if is_energy(names[c]) and not _MONEY.search(names[c])]
    energy = [c for c in energy if c not in (*imports, *exports)]
    energy = [c for c in energy if header.holds_numbers(c)] or energy
    if not (energy or imports or exports):
        # A column of units can only be about the table's one column of numbers, whatever that is named.
        energy = [c for c in _measurements(header, free) if header.cells(c) and not _MONEY.search(names[c])]
        if not has_units or len(energy) != 1:
            raise _no_energy(header, free, has_ids)
    if imports:  # Ignore export columns that belong to another home or phase than the chosen ones.
        owners = [[], *(measures.own_words(names[c]) for c in imports)]
        energy = [c for c in energy if measures.own_words(names[c]) in owners]

    def best(setting: str, *flows: str | None) -> list[int]:
        return _best(header, [c for c in energy if flow_in(names[c]) in flows], setting, has_ids)

    mains = [c for c in energy if home_parts.is_mains(names[c])]
    if mains:  # Named circuits beside the mains are parts of the mains, so leave them out.
        energy = [c for c in energy if c in mains or not measures.own_words(names[c])]
    net = [] if imports else best("value_column", "net")
    imports = imports or best("value_column", "import", None)
    if options.export_column is None and not any(flow_in(names[c]) == "net" for c in imports):
        exports = best("export_column", "export")
        if imports and measures.GROSS_WORDS & set(header.words[imports[0]]):
            # Consumption less generation is the net whether both are measured at the grid or behind it.
            generation = best("export_column", "generation")
            if exports and generation and not net:
                raise DoubtError(
                    f"{header.table.label} does not show whether {header.shown(imports)} is all the home's "
                    f"use, or only that from the grid. Set meter_format.export_column to "
                    f"{header.shown(generation)} for the first, or to {header.shown(exports)} for the "
                    "second.",
                    *({"export_column": header.key(*columns)} for columns in (generation, exports)),
                )
            exports = [] if exports and generation else exports or generation
    if net and not (imports and exports):
        imports, exports = net, []
    if not imports and not exports:
        raise OtherContentError(
            f"{header.table.label} has only {quoted(names[energy[0]])}, which is not a home's use. If it is "
            "energy sent to the grid, set meter_format.export_column in the settings."
        )
    return [
        ValueColumn(column, is_export, part=part)
        for is_export, columns in ((False, imports), (True, exports))
        for part, column in enumerate(dict.fromkeys(columns))
    ]


def _best(header: Header, columns: list[int], setting: str, has_ids: bool) -> list[int]:
    """Choose, among one direction's columns, the one that is clearly the total or those that add up to it."""
    names = header.names

    def kind(c: int) -> tuple[bool, ...]:
        is_power = (unit_in(names[c]) or "").endswith("W") or bool({"demand", "power"} & set(header.words[c]))
        is_part = bool(measures.own_words(names[c])) or home_parts.is_share(names[c])
        return is_power, is_part, not home_parts.is_mains(names[c])

    def rank(c: int) -> tuple[bool, ...]:
        is_gross = not measures.GROSS_WORDS.isdisjoint(header.words[c])
        return not unit_in(names[c]), flow_in(names[c]) is None, is_gross

    first = min(map(kind, columns), default=())
    found = sorted((c for c in columns if kind(c) == first), key=rank)
    if len(found) < 2 or home_parts.add_up([names[c] for c in found]):
        return found
    are_parts = first[1] and (not has_ids or any(home_parts.is_share(names[c]) for c in found))
    if are_parts or rank(found[0]) == rank(found[1]):
        raise DoubtError(
            f"{header.table.label} has more than one column of energy: {header.shown(found)}. "
            + "Give each a name of its own. " * (len({names[c] for c in found}) < len(found))
            + _which_columns(setting, has_ids),
            *({setting: header.key(*columns)} for columns in [*([c] for c in found[:6]), found]),
            *[{"layout": "column_per_home"}] * (not has_ids),
        )
    return found[:1]


def _which_columns(setting: str, has_ids: bool) -> str:
    remedy = f"Set meter_format.{setting} to the one to read, or to a list of those that add up to one home."
    if setting == "value_column":
        remedy += " Any that went to the grid belong in meter_format.export_column."
    return remedy if has_ids else f'{remedy} If each is a home, set meter_format.layout = "column_per_home".'


def _no_energy(header: Header, free: list[int], has_ids: bool) -> InputError:
    unknown = [c for c in _measurements(header, free) if header.cells(c)]
    if not unknown and any(unit_in(header.names[c]) == NOT_ELECTRIC for c in free):
        return not_electric(header)
    both_ways = {"import", "export"} <= {flow_in(header.names[c]) for c in unknown}
    return (UnnamedEnergyError if both_ways else OtherContentError)(
        f"{header.table.label} has no column named as energy among {header.shown()}. "
        f"{_which_columns('value_column', has_ids or len(unknown) < 2)} Set meter_format.unit too.",
        *header.choices("value_column", unknown[:6]),
    )
