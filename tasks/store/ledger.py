"""The ledger: which runs were sent to thermostats. Entries are numbered, and never changed or removed.

An entry is created only if its number is free, so of two writers at once the later has to read again.
"""

import datetime as dt
import re
import uuid
from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from tasks.errors import DamagedError
from tasks.store.objects import FIRST_FORMAT, LEDGER, Store, check_format


class Entry(BaseModel, frozen=True):
    """That a day's run was sent, or that it was withdrawn."""

    format: int = FIRST_FORMAT
    action: Literal["call", "cancel"]
    date: dt.date
    run_id: str
    asked: int
    recorded: dt.datetime = Field(default_factory=lambda: dt.datetime.now(dt.UTC))
    id: str = Field(default_factory=lambda: uuid.uuid4().hex)


def read_ledger(store: Store) -> list[Entry]:
    keys = [f"{LEDGER}/{name}" for name in store.children(LEDGER) if re.fullmatch(r"\d{6}\.json", name)]
    entries = []
    for number, (key, document) in enumerate(zip(keys, store.read_many(keys), strict=True), start=1):
        damaged = DamagedError(
            f"{store.locate(_key(number))} is missing or damaged. Restore it from a backup."
        )
        if key != _key(number):
            raise damaged
        try:
            check_format(document, store.locate(key))
            entries.append(Entry.model_validate_json(document))
        except (ValidationError, DamagedError) as error:
            raise damaged from error
    return entries


def standing_calls(entries: list[Entry]) -> dict[dt.date, Entry]:
    """Each day's call that has not been cancelled, in order of date."""
    last = {entry.date: entry for entry in entries}
    return {date: last[date] for date in sorted(last) if last[date].action == "call"}


def append(store: Store, decide: Callable[[dict[dt.date, Entry]], Entry]) -> Entry:
    """Add what `decide` makes of the standing calls. It is asked again if another writer came first."""
    while True:
        entries = read_ledger(store)
        entry = decide(standing_calls(entries))
        if store.create(_key(len(entries) + 1), entry.model_dump_json(indent=1).encode()):
            return entry


def _key(number: int) -> str:
    return f"{LEDGER}/{number:06d}.json"
