"""The words by which files name units, directions of flow and premises."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tasks.readers.notes import Notes
from tasks.readers.options import TableFormat
from tasks.readers.tables.cells import Rows, distinct, plain, words
from tasks.readers.tables.headers import Header, id_key, vocabulary
from tasks.readers.tables.numbers import NumberReader, Numbers

Flow = Literal["import", "export", "generation", "net", "ignore"]

# The factor that converts each unit to kWh, or to kW.
SCALES = {"kWh": 1.0, "Wh": 1e-3, "MWh": 1e3, "kW": 1.0, "W": 1e-3, "MW": 1e3}
NOT_ELECTRIC = "gas, water or reactive power"

# Id column names as headers.id_key gives them, in order of preference. A premise may have several meters.
PREMISE_IDS = (
    *("premise", "premises", "esiid", "esi", "nmi", "mpan", "servicepoint", "usagepoint", "sdp", "spid"),
    *("servicelocation", "ean", "pod", "cups", "icp", "mprn", "prm", "zahlpunkt", "messpunkt", "lcl"),
    *("household", "home", "house", "site", "dwelling", "building", "bldg", "dataid", "cpe", "pdl"),
)
METER_IDS = ("meter", "electricmeter", "meteringpoint", "zahler", "device")
ACCOUNT_IDS = (
    *("serviceagreement", "serviceaccount", "account", "acct", "customeraccount", "customer", "consumer"),
    *("sa", "cust", "client", "kunde", "user", "location", "id"),
)
ID_NAMES = PREMISE_IDS + METER_IDS + ACCOUNT_IDS
FEEDER_IDS = ("feeder", "circuit", "fdr", "ckt")
CHANNEL_NAMES = vocabulary(
    "channel direction flow flowdirection energydirection register suffix nmisuffix importexport "
    "consumptionsurplusgeneration consumptiongeneration"
)
UNIT_NAMES = vocabulary("unit units uom unitmeasure unitmeasurement usageunit usageunits")
UNIT_NAMES |= vocabulary("einheit unite unidad unidade eenheid")

_UNITS = {
    **{unit.lower() + plural: unit for unit in SCALES for plural in ("", "s") if unit + plural != "Ws"},
    **{"kilowatthour": "kWh", "kwatthour": "kWh", "watthour": "Wh", "megawatthour": "MWh"},
    **{"kilowatt": "kW", "kwatt": "kW", "watt": "W", "megawatt": "MW"},
}
_TEMPERATURE_UNITS = {
    "F": {"f", "fahrenheit", "degf", "tmpf", "tempf"},
    "C": {"c", "celsius", "centigrade", "degc", "tmpc", "tempc"},
    "K": {"k", "kelvin", "degk"},
}
_DEGREES = re.compile(r"(?i)\bin (degrees |[°º] ?)([CF]\b|celsius|fahrenheit)")
_NOT_ACTIVE = vocabulary("reactive apparent kvarh varh kvar kva kvah")
_OTHER_COMMODITIES = vocabulary("gas therm therms ccf mcf hcf gallons gal litres liters water")
_STREETS = vocabulary("st street rd road ave avenue ln lane dr drive way blvd court place terrace apt flat")
_IMPORT = vocabulary(
    "import imported imports delivered del consumption consumed usage use used forward fwd bezug netzbezug "
    "verbrauch afname levering consommation consumo general controlled purchased inflow offtake"
)
_EXPORT = vocabulary(
    "export exported exports received rec reverse surplus feedin fed returned einspeisung ruckspeisung "
    "teruglevering injection injected injecao vertido vertida excedentes return sold outflow"
)
_GENERATION = vocabulary("generation generated production produced solar pv erzeugung")
GROSS_WORDS = vocabulary("consumption consumed usage use used verbrauch")
_QUANTITIES = vocabulary(
    "energy value reading read quantity amount demand load power net electricity electric wert energie "
    "leistung menge valeur valor waarde"
)
_QUALIFIERS = vocabulary(
    "interval total active real actual average avg mean hourly half hh per hour hours in of from to grid "
    "meter metered feed kilo"
)
# Columns that meter exports often have beside the readings, and that never tell readings apart.
_BESIDE = vocabulary(
    "cost costs price charge charges rate tariff usd eur gbp chf aud notes note comment comments remark "
    "quality status flag estimated revision updated version temp temperature humidity voltage volts "
    "current factor weekday dst"
)


def _joined_words(text: str) -> list[str]:
    """Split a text into words, with a unit as one word however it is spelt: "kilowatt-hours", "K Wh"."""
    phrase = " ".join(words(text))
    phrase = re.sub(r"\b(kilo|mega|k) (?=watt)|\b([km]) (?=w(?:hs?)?\b)", r"\1\2", phrase)
    phrase = re.sub(r"watts?(?: ?(hour)s?)?\b", r"watt\1", phrase)
    return re.sub(r"\b([km]?w) ?h(r|rs)?\b", r"\1h", phrase).split()


def unit_in(text: str) -> str | None:
    """Return the unit that a name or a cell mentions: a key of SCALES, NOT_ELECTRIC, or None."""
    parts = _joined_words(text)
    units = [_UNITS[part] for part in parts if part in _UNITS]
    # Gas may be sold in kWh too, but "Gas Works (kWh)" and "Water St" are homes.
    is_gas = "gas" in parts and not own_words(" ".join(parts[parts.index("gas") + 1 :]))
    is_other = is_gas if units else not _OTHER_COMMODITIES.isdisjoint(parts) and not is_address(text)
    if is_other or not _NOT_ACTIVE.isdisjoint(parts) or re.search(r"\bm3\b", plain(text)):
        return NOT_ELECTRIC
    if re.search(r"(?i)(?:[x*/(] ?|^)(10+|0[.,]0*1) ?([km]?wh?\b)|wh? ?[x*/] ?10+\b", plain(text)):
        return None  # A scaled unit, as in "(0.1 kWh)".
    if re.search(r"(?i)(\b000s?|thousands?|millions?)( of)? ?[km]?w", text):
        return None
    if re.search(r"[/_ ]m\^?-?2(?!\d)", plain(text)) and not re.match(r"(?i)k?wh[ _]m", text):
        return None  # A unit per square metre is sunshine.
    if units and re.search(r"(?i)wh ?/ ?h\b", text):
        return units[0].removesuffix("h")
    # A lone W is as often part of a name or an address.
    if units == ["W"] and "w" in parts and own_words(text) and not re.search(r"(?i)[(\[]w[)\]]|_w$", text):
        return None
    return units[0] if units else None


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    parts = _joined_words(text)
    return len(parts) == 1 and parts[0] in _UNITS


def temperature_unit(text: str) -> str | None:
    """Return the unit, "F", "C" or "K", that a name or a cell mentions, or None."""
    parts = set(words(re.sub("[°º]", " ", text)))
    return next((unit for unit, names in _TEMPERATURE_UNITS.items() if parts & names), None)


def is_temperature_unit(text: str) -> bool:
    """Whether a cell holds a unit of temperature and nothing else."""
    pattern = r"(?i)[(\[]?(°|o|deg(rees)?)?[ _]?([fck]|fahrenheit|celsius)[)\]]?"
    return bool(re.fullmatch(pattern, plain(text)))


def unit_column(header: Header, unit: Callable[[str], str | None]) -> int | None:
    """Find the column that gives each row's unit. One named "unit" may hold apartment numbers instead."""
    for column, parts in enumerate(header.words):
        is_named = id_key(header.names[column]) in UNIT_NAMES or (len(parts) == 2 and parts[1] in UNIT_NAMES)
        cells = header.cells(column) if is_named else []
        if 2 * sum(unit(cell) is not None for cell in cells) > len(cells):
            return column
    return None


def amounts(
    header: Header, column: int, options: TableFormat, unit: Callable[[str], str | None], notes: Notes
) -> tuple[Numbers, NDArray[np.str_]]:
    """Return a small table's column of numbers, times `scale`, and the unit of each, or "" if none is given.

    The mapping's unit outranks the cell's, the column's, the row's, and one above the header, in that order.
    """
    is_large = unit is not temperature_unit
    reader = NumberReader(header.table, options, header.cells(column), large=is_large)
    read, by_row = reader.read(header.rows.columns[column]), unit_column(header, unit)
    if (said := unit(header.names[column])) and by_row is not None:
        if set(map(unit, header.labels(by_row))) - {None, said}:
            notes.warn(
                f"{header.shown([column])} was read in {said}, whatever {header.shown([by_row])} says."
            )
        by_row = None
    titles = (cell for row in header.above for cell in row if is_large or _DEGREES.search(cell))
    mentioned = set(map(unit, titles)) - {None, NOT_ELECTRIC}
    said = said or unit(header.stated(sorted(UNIT_NAMES)) or "")
    said = said or (mentioned.pop() if len(mentioned) == 1 else None)
    units = row_units(header.rows, by_row, read, unit, said)
    if read.units:  # A number with a unit of something else, such as amperes or percent, is none of these.
        foreign = np.array([bool(own.strip("° ")) and not unit(own) for own in read.units[0]])[read.units[1]]
        foreign &= ~np.array([own.lower().startswith("deg") for own in read.units[0]])[read.units[1]]
        read = Numbers(np.where(foreign, np.nan, read.values), read.unreadable | foreign, read.units)
    given = sorted(set(units[read.values == read.values].tolist()))
    if stated := getattr(options, "unit", None):
        # A rating in MVA may well be stated as MW, and an hour's MWh too.
        if others := [own for own in given if own and own[0] != stated[0] and options.scale in (None, 1, -1)]:
            notes.overruling(options, "unit", others[0])
        units = np.full(len(units), stated)
    notes.use(decimal=reader.mark, unit=stated or (said if by_row is None and given == [said] else None))
    return replace(read, values=read.values * (options.scale or 1)), units


def row_units(
    batch: Rows, column: int | None, read: Numbers, unit: Callable[[str], str | None], default: str | None
) -> NDArray[np.str_]:
    """Return each row's unit: that typed after its number, else that in the unit column, else `default`."""
    units = np.full(batch.size, default or "")
    by_row = None if column is None else distinct(batch.columns[column])
    for texts, rows in filter(None, [by_row, read.units]):
        own = np.array([unit(text) or "" for text in texts])[rows]
        units = np.where(own == "", units, own)
    return units


def flow_in(text: str) -> Flow | None:
    """Return the direction of flow that a column's name or a channel's label states, or None."""
    parts = words(text)
    phrase = " ".join(parts)
    if unit_in(text) == NOT_ELECTRIC or re.fullmatch(r"[qk] \d", phrase):
        return "ignore"
    if "net" in parts:
        return "net"
    if re.search(r"\bfrom (the )?grid|\bto customer|^e \d$|^1 8 0$|^in$", phrase):
        return "import"
    if re.search(r"\bto (the )?grid|\bfeed in\b|\bgrid out\b|^(b \d|2 8 0|out)$", phrase) or _EXPORT & {
        *parts
    }:
        return "export"
    if _GENERATION & set(parts):
        return "generation"
    return "import" if _IMPORT & set(parts) else None


def own_words(name: str) -> list[str]:
    """Return the words of a name that do not describe a measurement, such as a home's name."""
    common = _IMPORT | _EXPORT | _GENERATION | _QUANTITIES | _QUALIFIERS | _UNITS.keys()
    return [part for part in _joined_words(name) if part not in common]


def names_energy(name: str) -> bool:
    """Whether a name is made only of words for a measurement of energy or power."""
    return not own_words(name) and not set(words(name)) <= _QUALIFIERS


def is_address(name: str) -> bool:
    return not _STREETS.isdisjoint(words(name)[1:])


def is_ancillary_column(name: str) -> bool:
    return not _BESIDE.isdisjoint(words(name)) or bool(re.search("[$€£%°]", name))


def home_name(name: str) -> str:
    """Return the home's name in a column header: "Smith export (kWh)" gives "Smith"."""
    unit = r"[(\[\uff08]\s*[km]? ?w(h|hs|atts?)?\s*[)\]\uff09]"
    bare = re.sub(rf"(?i)[ _-]*{unit}|[ _-]+(in )?([km]?wh|kw)$|^[km]?wh[ _-]+", "", name)
    flows = "import|export|delivered|received|consumption|usage|generation|net"
    return re.sub(rf"(?i)[ _:-]+\(?({flows})\)?$|^({flows})[ _:-]+", "", bare).strip() or name
