"""What a reader understood of a file, and what it set aside."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import SupportsInt

from tasks.errors import InputError


class OtherContentError(InputError):
    """A file holds another kind of data. In a zip or workbook with usable members, it is skipped."""


class WeatherContentError(OtherContentError):
    """A file read as meter data looks like weather."""


class UnnamedEnergyError(OtherContentError):
    """A table has import and export, so it is no weather, but its columns of energy are not known."""


@dataclass
class Notes:
    """Gathers facts and warnings, so that a million odd rows make one line."""

    tally: Counter[str] = field(default_factory=Counter)  # evidence for checks on the whole file; not shown
    _facts: dict[str, dict[str, None]] = field(default_factory=dict)
    _warnings: dict[str, tuple[int, str]] = field(default_factory=dict)

    def fact(self, label: str, text: str) -> None:
        self._facts.setdefault(label, {})[text] = None

    def warn(self, text: str) -> None:
        self._warnings[text] = (0, "")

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
            bare = unicodedata.normalize("NFKC", name).casefold().lstrip("0").rstrip(".")
            twin = seen.setdefault(bare, name)
            if twin != name:
                warning = "Ids that differ only in case, leading zeros or the like, and were kept apart"
                self.count(warning, 1, f"{quoted(twin)} and {quoted(name)}")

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


def quoted(text: str) -> str:
    """Quote a cell for a message, cut to 60 characters and without control characters."""
    shown = "".join(char if char.isprintable() else "?" for char in text[:60])
    return f'"{shown}..."' if len(text) > 60 else f'"{shown}"'


def listing(items: list[str], separator: str = ", ") -> str:
    """Join the first ten items, and say how many more there are."""
    return separator.join(items[:10]) + (f" and {len(items) - 10:,} more" if len(items) > 10 else "")
