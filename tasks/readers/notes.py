"""What a reader understood of a file, and what it set aside."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import SupportsInt

from tasks.errors import InputError
from tasks.readers.options import Keys, TableFormat


class DoubtError(InputError):
    """A file cannot be read without a guess. Each of `choices` has the keys for one way to read it."""

    def __init__(self, message: str, *choices: Keys) -> None:
        super().__init__(message)
        self.choices = choices


class OtherContentError(DoubtError):
    """A file holds another kind of data. In a zip or workbook with usable members, it is skipped."""


class WeatherContentError(OtherContentError):
    """A file read as meter data looks like weather."""


class UnnamedEnergyError(OtherContentError):
    """A table has import and export, so it is no weather, but its columns of energy are not known."""


@dataclass
class Notes:
    """Gathers facts and warnings, so that a million odd rows make one line."""

    tally: Counter[str] = field(default_factory=Counter)  # evidence for checks on the whole file; not shown
    doubts: dict[str, tuple[Keys, ...]] = field(default_factory=dict)  # the choices, by their warning
    used: Keys = field(default_factory=dict)  # the mapping of the table that is being read
    mapping: Keys | None = None  # the keys on which all the file's tables agree
    ids: set[str] = field(default_factory=set)  # the premises or stations of the file, as `bare_id` has them
    _facts: dict[str, dict[str, None]] = field(default_factory=dict)
    _warnings: dict[str, tuple[int, str]] = field(default_factory=dict)

    def fact(self, label: str, text: str) -> None:
        self._facts.setdefault(label, {})[text] = None

    def warn(self, text: str) -> None:
        self._warnings[text] = (0, "")

    def doubt(self, text: str, *choices: Keys) -> None:
        """Warn that the file may also be read in another way. The first choice is the one that was taken."""
        self.warn(text)
        self.doubts[text] = choices

    @property
    def choices(self) -> list[Keys]:
        return [choice for choices in self.doubts.values() for choice in choices]

    def overruling(self, options: TableFormat, key: str, said: str | None) -> str | None:
        """Return the key's stated value, or else what the file said. Warn where the two differ."""
        stated: str | None = getattr(options, key)
        if stated and said and stated != said:
            self.warn(f"The file says {said}, but {options.section}.{key}, {stated}, won.")
        return stated or said

    def use(self, **keys: object) -> None:
        """Add keys to the mapping of the table that is being read, unless they are None or empty."""
        self.used |= {key: value for key, value in keys.items() if value not in (None, "", [], {})}

    def end_table(self) -> None:
        earlier = self.used if self.mapping is None else self.mapping
        self.mapping = {key: value for key, value in earlier.items() if self.used.get(key) == value}

    def count(self, text: str, count: SupportsInt, example: str = "") -> None:
        """Add `count` cases to the warning `text`; the first example is kept."""
        if int(count):
            earlier, first = self._warnings.get(text, (0, example))
            self._warnings[text] = (earlier + int(count), first)

    def counted(self, text: str) -> int:
        return self._warnings.get(text, (0, ""))[0]

    def example(self, text: str) -> str:
        return self._warnings[text][1]

    def check_ids(self, ids: Iterable[str]) -> None:
        """Warn of ids that may be one id typed in two ways."""
        seen: dict[str, str] = {}
        for name in ids:
            if (twin := seen.setdefault(bare_id(name), name)) != name:
                warning = "Ids that differ only in case, leading zeros or the like, and were kept apart"
                self.count(warning, 1, f"{quoted(twin)} and {quoted(name)}")
        self.ids = set(seen)

    def merge(self, other: "Notes") -> None:
        """Add the counted warnings of `other`."""
        self.tally.update(other.tally)
        for text, (count, example) in other._warnings.items():
            self.count(text, count, example)

    def about(self, name: str) -> list[str]:
        """Return the warnings as a run lists them, each prefixed with the file's name."""
        return [f"{name}: {warning}" for warning in self.warnings]

    @property
    def facts(self) -> tuple[tuple[str, str], ...]:
        labels = sorted(self._facts, key=lambda key: (key not in ("format", "layout"), "column" not in key))
        return tuple((label, listing(list(self._facts[label]), "; ")) for label in labels)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            text + (f": {count:,}" + (f" (first: {example})." if example else ".") if count else "")
            for text, (count, example) in self._warnings.items()
        )


def bare_id(name: str) -> str:
    """Return an id without the case, leading zeros and the like in which two spellings of it may differ."""
    return unicodedata.normalize("NFKC", name).casefold().lstrip("0").rstrip(".")


def quoted(text: str) -> str:
    """Quote a cell for a message, cut to 60 characters and without control characters."""
    shown = "".join(char if char.isprintable() else "?" for char in text[:60])
    return f'"{shown}..."' if len(text) > 60 else f'"{shown}"'


def listing(items: list[str], separator: str = ", ") -> str:
    """Join the first ten items, and say how many more there are."""
    return separator.join(items[:10]) + (f" and {len(items) - 10:,} more" if len(items) > 10 else "")
