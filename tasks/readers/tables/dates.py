"""Parse one cell's date, time of day and offset."""

import math
import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from tasks.readers.tables.cells import plain, words

DAY = 86_400

# Hours east of UTC. Abbreviations that several regions share take their North American meaning.
ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0.0),
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"akst": -9, "akdt": -8, "hst": -10, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2},
    **{"eest": 3, "aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5, "awst": 8, "nzst": 12, "nzdt": 13},
}
_MONTH_NAMES = (
    "january januar janvier enero ene",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_TIME = re.compile(
    r"(?:^|(?<=[ T_,])|(?<=\d{4}:))(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)? ?(?P<zone>[a-z]{0,4} ?(?:[+-]\d\d?(?::?\d\d)?)?)"
    r"(?: ?[\[(][\w /]+[\])]| (?:utc|[a-z]{2,3}t))?$",
    re.I | re.ASCII,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)-?(\d\d)-?(\d\d)[T _]?(\d\d)(\d\d)?(\d\d)?(Z|[+-]\d\d(?::?\d\d)?)?")
_DOTTED_TIME = re.compile(r"( \d\d?)\.(\d\d)(?:\.(\d\d))?$")
_YEAR_LAST = re.compile(r"(?<![\d/.-])(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.I)
_RANGE = re.compile(r"(.*\d.*?)(?: (?:to|bis|-) |\s*\u2013\s*)(.*\d.*)|(\d\d?:\d\d)-(\d\d?:\d\d)", re.I)


class Stamp(NamedTuple):
    """A cell's date (midnight, since 1970), time of day and UTC offset, in seconds, or NaN if absent."""

    day: float = math.nan
    time: float = math.nan
    offset: float = math.nan


def parse_stamp(text: str, day_first: bool) -> Stamp | None:
    """Parse a cell's date, time or both. Return None if it holds anything else."""
    text = " ".join(plain(text).lstrip("'").split())
    text = re.sub(r"(?i)(?<=:\d\d) ?(dst|\*|x)$", "", text)  # These mark the hour that autumn repeats.
    if not text or len(text) > 80:
        return None
    if (compact := _COMPACT.fullmatch(text)) and not re.fullmatch(r"[\d-]{16}", text):
        year, month, day, hour, minute, second, zone = compact.groups("00")
        text = f"{year}-{month}-{day} {hour}:{minute}:{second}{zone if compact[7] else ''}"
    elif re.fullmatch(r"\d+([.,]\d+)?([eE][+-]?\d\d?)?", text):
        return _from_number(float(text.replace(",", ".")))
    elif ":" not in text:
        text = _DOTTED_TIME.sub(lambda found: f"{found[1]}:{found[2]}:{found[3] or '00'}", text)
    clock = _TIME.search(text)
    if not clock:
        midnight = _parse_date(text, day_first)
        return None if midnight is None else Stamp(midnight)
    time, offset = _time_of_day(clock), parse_offset(clock["zone"]) if clock["zone"] else math.nan
    before = re.sub(r"( at|T|[ _,:-])+$", "", text[: clock.start()])
    midnight = _parse_date(before, day_first) if before else math.nan
    if time is None or offset is None or midnight is None:
        return None
    return Stamp(midnight, time, offset)


@lru_cache(maxsize=2**14)
def parse_any(text: str) -> Stamp | None:
    """Parse a stamp month first, or else day first. This serves to detect what a column holds."""
    return parse_stamp(text, day_first=False) or parse_stamp(text, day_first=True)


def parse_start(text: str) -> Stamp | None:
    """Parse a stamp as `parse_any` does, or the first of the two in a range."""
    return parse_any((split_range(text) or (text,))[0])


def parse_offset(text: str) -> float | None:
    """Parse "Z", "CDT", "-05:00" or "UTC+1" as seconds east of UTC. Return None for other text."""
    text = text.strip().lower()
    if text in ZONE_HOURS:
        return ZONE_HOURS[text] * 3600
    found = re.fullmatch(r"(?:utc|gmt)? ?([+-])(0\d|1[0-4]|\d(?!\d))(?::?([0-5]\d))?", text)
    seconds = found and int(found[2]) * 3600 + int(found[3] or 0) * 60
    return int(f"{found[1]}{seconds}") if found else None


def split_range(text: str) -> tuple[str, str] | None:
    """Split "00:00-00:15" or "2023-07-14 00:00 to 2023-07-14 01:00" into its two ends, or return None."""
    found = _RANGE.fullmatch(" ".join(plain(text).split())) if len(text) < 160 else None
    if not found:
        return None
    start, end = (found[1], found[2]) if found[1] else (found[3], found[4])
    first = parse_any(start)
    return (start, end) if first and not math.isnan(first.time) and parse_any(end) else None


def date_orders(texts: Iterable[str]) -> dict[str, str]:
    """Return an example of each kind of year-last date among the texts, keyed by kind.

    The kinds are "day" and "month" for the part that must come first, "either" where that is ambiguous, and
    "year" for dates like 23-07-14, which may not be year-last at all.
    """
    examples: dict[str, str] = {}
    short_years = set()
    for text in texts:
        if found := _YEAR_LAST.search(plain(text)):
            first, second = int(found[1]), int(found[3])
            if len(found[4]) == 2 and first > 12:
                short_years.add((first, found[4]))
                many_years = len(short_years) == 3 and len({day for day, _ in short_years}) == 1
                if found[2] == "-" or many_years:
                    examples.setdefault("year", text)
            if first != second and min(first, second) <= 12:
                examples.setdefault("day" if first > 12 else "month" if second > 12 else "either", text)
    return examples


def _time_of_day(clock: re.Match[str]) -> float | None:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    time = hour * 3600 + minute * 60 + second
    return time if minute < 60 and second <= 60 and time <= DAY else None


def _from_number(number: float) -> Stamp | None:
    if 19_700_101 <= number <= 21_001_231 and number.is_integer():
        midnight = _midnight(int(number) // 10_000, int(number) // 100 % 100, int(number) % 100)
        return None if midnight is None else Stamp(midnight)
    if 0 < number < 1:  # A spreadsheet's time of day.
        return Stamp(time=round(number * 1440) * 60)
    if 32_874 <= number < 73_051:  # Days since 1899-12-30, as spreadsheets count, from 1990 to 2099.
        day, time = divmod(round((number - 25_569) * 1440) * 60, DAY)
        return Stamp(day * DAY, time)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6.3e8 <= number / per_second < 4.1e9:  # Unix time over the same years.
            day, time = divmod(round(number / per_second), DAY)
            return Stamp(day * DAY, time, 0)
    return None


def _parse_date(text: str, day_first: bool) -> float | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    if re.fullmatch(r"\d{8}", text):
        return _midnight(int(text[:4]), int(text[4:6]), int(text[6:]))
    parts = words(re.sub("[年月日]", " ", text))
    if len(parts) != 3 or not all(part.isascii() and len(part) < 12 for part in parts):
        return None
    numbers = [part for part in parts if part.isdigit()]
    if len(numbers) == 2:
        name = next(part for part in parts if not part.isdigit())
        months = [n for n, names in enumerate(_MONTH_NAMES, 1) if len(name) > 2 and f" {name}" in f" {names}"]
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(months[0]) if len(months) == 1 else "0"
    elif len(numbers) == 3 and len(numbers[0]) == 4:
        year, month, day = numbers
    elif _YEAR_LAST.fullmatch(text.rstrip(".")):
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    else:
        return None
    if len(year) not in (2, 4):
        return None
    return _midnight(int(year) + 2000 * (len(year) == 2), int(month), int(day))


def _midnight(year: int, month: int, day: int) -> float | None:
    try:
        return float((date(year, month, day) - date(1970, 1, 1)).days * DAY)
    except (ValueError, OverflowError):
        return None
