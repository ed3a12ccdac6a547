"""Tell the columns of one home (tariffs, phases, circuits) from those of several homes, by their names."""

import re

from tasks.readers.tables import measures
from tasks.readers.tables.cells import words
from tasks.readers.tables.headers import vocabulary

# These words name tariffs and phases, whose columns add up to a home's total.
_SHARE = re.compile(
    r"\b((off|on|mid)?peak|shoulder|\w*tarie?ff?|phase|fase|leg|mains|controlled|day|night|[tl] [123]|ht|nt"
    r"|hp|hc|pleines|creuses|dal|piek|punta|llano|valle|ponta|cheias|vazio)\b"
)
# A meter's registers, as OBIS, NEM12 and others write them.
_REGISTER = re.compile(r"\b[12]\.(8|29)\.\d\b|^[AP] ?[+-]$|^[EF]1$")
_LEVELS = vocabulary("low high normal laag hoog normaal")
_WHICH_SHARE = _LEVELS | vocabulary("off on mid super part partial standard a b c 1 2 3 4")
_CIRCUITS = vocabulary(
    "main circuit ct channel register rate panel subpanel breaker balance battery inverter hvac ac heat "
    "heater hot heating cooling conditioner furnace boiler pump compressor fan dryer washer dishwasher "
    "laundry washing fridge refrigerator freezer oven range stove microwave kitchen bedroom bathroom room "
    "basement garage upstairs downstairs lights lighting plugs outlets sockets appliances ev car charger "
    "cooktop pool spa submetering warmepumpe wallbox haushalt kuche warmtepomp chauffage"
)


def is_share(name: str) -> bool:
    """Whether a name is that of a tariff or a phase."""
    marked = _SHARE.search(" ".join(words(name))) or re.search(r"\([ABC]\)", name)
    return (bool(marked) or _is_level(name)) and not measures.is_address(name)


def _is_level(name: str) -> bool:
    """Whether a name is a direction and a tariff's level, as "Import low" is. "Low usage" may be a home."""
    own = measures.own_words(name)
    is_level = len(own) == 1 and own[0] in _LEVELS and measures.GROSS_WORDS.isdisjoint(words(name))
    return is_level and measures.flow_in(name) in ("import", "export")


def is_mains(name: str) -> bool:
    return "mains" in words(name) and not measures.is_address(name)


def add_up(names: list[str]) -> bool:
    """Whether these are different tariffs or phases of one and the same thing."""
    phrases = [" ".join(measures.own_words(name)) for name in names]
    wholes = {frozenset(_SHARE.sub("", phrase).split()) - _WHICH_SHARE for phrase in phrases}
    # Plain "Mains" beside "Mains A" is the whole, and no phase.
    distinct = len(set(phrases)) == len(names) and not any(phrase.endswith("mains") for phrase in phrases)
    return all(map(is_share, names)) and len(wholes) == 1 and distinct


def may_be_one_home(names: list[str]) -> bool:
    """Whether the columns may be one home's: one names a part or direction, or all are like "Usage 1"."""
    return all(map(_is_numbered_measure, names)) or any(map(_tells_of_a_part, names))


def _is_numbered_measure(name: str) -> bool:
    parts = set(words(name))
    is_measure = any(measures.names_energy(word) and not measures.is_unit(word) for word in parts)
    return is_measure and bool(parts & set("123abc")) and parts.isdisjoint(measures.ID_NAMES)


def _tells_of_a_part(name: str) -> bool:
    home = measures.home_name(name)
    flows = {measures.flow_in(word) for word in words(home) if len(word) > 3} - {None, "ignore"}
    is_part = is_share(name) or flows or _CIRCUITS & set(words(name)) or _REGISTER.search(home)
    return bool(is_part) and not measures.is_address(name)
