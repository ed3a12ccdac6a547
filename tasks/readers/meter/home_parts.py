"""Tell the columns of one home (tariffs, phases, circuits) from those of several homes, by their names."""

import re

from tasks.readers.tables import measures
from tasks.readers.tables.cells import words
from tasks.readers.tables.headers import vocabulary

# Shares of a whole, which add up to it.
_SHARE = re.compile(
    r"\b((off|on|mid)?peak|shoulder|\w*tarie?ff?|phase|fase|leg|mains|controlled|day|night|[tl] [123]|ht|nt"
    r"|hp|hc|pleines|creuses|dal|piek|punta|llano|valle|ponta|cheias|vazio)\b"
)
_WHICH_SHARE = vocabulary("off on mid super part partial low high normal standard a b c 1 2 3 4")
_CIRCUITS = vocabulary(
    "main circuit ct channel register rate panel subpanel breaker balance battery inverter hvac ac heat "
    "heater heating cooling conditioner furnace boiler pump compressor fan dryer washer washing dishwasher "
    "laundry fridge refrigerator freezer oven range stove cooktop microwave kitchen bedroom bathroom room "
    "basement garage upstairs downstairs lights lighting plugs outlets sockets appliances ev car charger "
    "pool spa submetering warmepumpe wallbox haushalt kuche warmtepomp chauffage"
)


def is_share(name: str) -> bool:
    """Whether a name is that of a tariff or a phase."""
    marked = _SHARE.search(" ".join(words(name))) or re.search(r"\([ABC]\)", name)
    return bool(marked) and not measures.is_address(name)


def is_mains(name: str) -> bool:
    return "mains" in words(name) and not measures.is_address(name)


def add_up(names: list[str]) -> bool:
    """Whether these are different tariffs or phases of one and the same thing."""
    phrases = [" ".join(measures.own_words(name)) for name in names]
    wholes = {frozenset(_SHARE.sub("", phrase).split()) - _WHICH_SHARE for phrase in phrases}
    distinct = len(set(phrases)) == len(names) and "mains" not in map(_last_word, phrases)
    return all(map(is_share, names)) and len(wholes) == 1 and distinct


def _last_word(phrase: str) -> str:
    return phrase.rpartition(" ")[2]


def may_be_one_home(names: list[str]) -> bool:
    """Whether some name tells of a part or a direction, or all are a measure with 1 to 3 or A to C."""
    for name in (name for name in names if not measures.is_address(name)):
        telling = [word for word in words(measures.home_name(name)) if len(word) > 3]
        if is_share(name) or _CIRCUITS & set(words(name)) or any(map(measures.flow_in, telling)):
            return True
    numbered = [re.fullmatch(r"(.*) [123abc]\b.*", " ".join(words(name))) for name in names]
    stems = [found[1] if found else "" for found in numbered]
    return all(measures.names_energy(stem) and not measures.is_unit(stem) for stem in stems)
