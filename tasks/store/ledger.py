"""The ledger: which runs were sent to thermostats. Entries are numbered, and never changed or removed.

An entry is created only if its number is free, so of two writers at once the later has to read again.
Each is then copied to another folder. The copies show where the ledger ends, and can restore a lost entry.
"""

import datetime as dt
import re
import uuid
from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel, Field

from tasks.errors import DamagedError
from tasks.store.damage import damaged
from tasks.store.objects import FIRST_FORMAT, LEDGER, LEDGER_COPIES, Store
from tasks.store.settlements import settled_runs


class Entry(BaseModel, frozen=True):
    """A record that a day's run was sent to thermostats, or was withdrawn."""

    format: int = FIRST_FORMAT
    action: Literal["call", "cancel"]
    date: dt.date
    run_id: str
    asked: int
    recorded: dt.datetime = Field(default_factory=lambda: dt.datetime.now(dt.UTC))
    id: str = Field(default_factory=lambda: uuid.uuid4().hex)


def read_ledger(store: Store) -> list[Entry]:
    """Every entry in order. It is an error if any is lost, the last included."""
    # The ledger itself is listed last, so that an entry that is added meanwhile is not taken to be lost.
    settled, copied = settled_runs(store), numbers(store, LEDGER_COPIES)
    keys = [entry_key(n) for n in range(1, max(copied | numbers(store, LEDGER), default=0) + 1)]
    entries = store.documents(keys, Entry)
    if lost := [key for key in keys if key not in entries]:
        raise damaged(store.url, lost[0], "missing")
    _require_settled_calls(store, list(entries.values()), settled)
    return list(entries.values())


def standing_calls(entries: list[Entry]) -> dict[dt.date, Entry]:
    """Each day's call that has not been cancelled, in order of date."""
    last = {entry.date: entry for entry in entries}
    return {date: last[date] for date in sorted(last) if last[date].action == "call"}


def append(store: Store, decide: Callable[[dict[dt.date, Entry]], Entry]) -> Entry:
    """Append the entry that `decide` returns for the standing calls. Retry if another writer came first."""
    while True:
        entries = read_ledger(store)
        entry = decide(standing_calls(entries))
        if store.create(entry_key(len(entries) + 1), entry.model_dump_json(indent=1).encode()):
            copy_entries(store)
            return entry


def copy_entries(store: Store) -> None:
    """Copy the entries that have no copy: the newest, and any from a killed call or an earlier release."""
    wanted = sorted(numbers(store, LEDGER) - numbers(store, LEDGER_COPIES), reverse=True)
    for number, data in zip(wanted, store.read_all(list(map(entry_key, wanted))), strict=True):
        store.write(entry_key(number, LEDGER_COPIES), data)


def numbers(store: Store, folder: str) -> set[int]:
    return {int(name[:6]) for name in store.children(folder) if re.fullmatch(r"\d{6}\.json", name)}


def entry_key(number: int, folder: str = LEDGER) -> str:
    return f"{folder}/{number:06d}.json"


def _require_settled_calls(store: Store, entries: list[Entry], settled: dict[dt.date, str]) -> None:
    """Raise DamagedError if a settlement names a call that the ledger lacks.

    That is the only sign that the last entries were lost, if their copies are lost too or never existed.
    """
    called = {entry.run_id for entry in entries}
    for date, run_id in settled.items():
        if run_id not in called:
            raise DamagedError(
                f"{store.locate(entry_key(len(entries) + 1))} is missing: {date} was settled as a call of "
                f"the run {run_id}, which the ledger lacks. Restore it from a backup. Or delete "
                f"settled/{date}.json, and record it again with `setback call --date {date} --run {run_id}`."
            )
