"""The time zone in which a store's events are dated. Settings with another cannot use that store."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from zoneinfo import ZoneInfo

from tasks.errors import DamagedError, InputError
from tasks.store.ledger import read_ledger, standing_calls
from tasks.store.objects import SETTLED, SETTLEMENTS, Store
from tasks.store.runs import published_runs, read_manifest
from tasks.store.settlements import pointed_dates, read_pointers, read_settlement


def require_zone(store: Store, timezone: str) -> None:
    """Raise InputError if the store's calls or settlements are in another time zone.

    Until a store has a call or a settlement, any zone is accepted, so a wrong one can be corrected.
    """
    others = []
    for zone in _zones(store):
        if same_clock(zone, timezone):
            return
        others.append(zone)
    if others:
        raise InputError(
            f"The store {store.url} has events in the time zone {others[0]}, but timezone is {timezone}. "
            f'Set timezone = "{others[0]}", or give these settings a store of their own. If that zone was '
            f"a mistake, cancel the store's calls and delete {store.locate(SETTLED)}."
        )


def same_clock(zone: str, other: str) -> bool:
    """Whether two names give the same local times, as US/Central and America/Chicago do."""
    noons = (dt.datetime(2010, 1, 1, 12) + dt.timedelta(days=n) for n in range(30 * 365))
    return zone == other or all(ZoneInfo(zone).utcoffset(t) == ZoneInfo(other).utcoffset(t) for t in noons)


def _zones(store: Store) -> Iterator[str]:
    """The zones of the standing calls, or if there are none, of the settlements."""
    if calls := standing_calls(read_ledger(store)):
        yield from (read_manifest(store, call.date, call.run_id).timezone for call in calls.values())
        return
    with suppress(DamagedError):  # A damaged settlement must not keep its day from being settled again.
        pointers = [own for own in read_pointers(store, pointed_dates(store)).values() if own.settlement_id]
        if zones := [pointer.timezone for pointer in pointers if pointer.timezone]:
            yield from zones
        elif pointers:
            # An earlier release let any zone settle, so its latest settlement may be the wrong one.
            for days in store.children(SETTLEMENTS):
                for name in store.children(f"{SETTLEMENTS}/{days}"):
                    yield read_settlement(store, f"{days}/{name}").timezone
            yield from (run.timezone for run in published_runs(store))
