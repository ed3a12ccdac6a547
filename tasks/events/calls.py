"""Recording that a published plan was sent to thermostats, or withdrawn."""

import datetime as dt

from tasks.errors import InputError
from tasks.settings import Settings
from tasks.store import Store, open_store
from tasks.store.ledger import Entry, append
from tasks.store.runs import Manifest, read_manifest, require_run, was_published
from tasks.store.zone import require_zone, same_clock


def call_day(settings: Settings, date: dt.date, run_id: str | None = None) -> Entry:
    """Record the day's published run, or the earlier one that `run_id` names, as sent."""
    store = open_store(settings.store)
    require_zone(store, settings.timezone)
    run = _published(store, date, run_id)
    if not same_clock(run.timezone, settings.timezone):
        raise InputError(
            f"That run was planned in the time zone {run.timezone}, but timezone is {settings.timezone}. "
            f"Correct the setting, or plan the day again with `{run.command()}`."
        )

    def decide(calls: dict[dt.date, Entry]) -> Entry:
        if standing := calls.get(date):
            raise InputError(
                f"{date} has been called already, with the run {standing.run_id}. To call it anew, first "
                f"withdraw that with `setback call --date {date} --cancel`."
            )
        entry = Entry(action="call", date=date, run_id=run.run_id, asked=run.plans["dispatch"].enrolled)
        if settings.contract.max_events or settings.contract.max_consecutive_days:
            _require_within_limits(settings, store, entry, run)
        return entry

    return append(store, decide)


def cancel_day(settings: Settings, date: dt.date, run_id: str | None = None) -> Entry:
    """Record that the day's call was withdrawn, so that there was no event."""

    def decide(calls: dict[dt.date, Entry]) -> Entry:
        standing = calls.get(date)
        if standing is None:
            raise InputError(f"{date} has no call to cancel. Check the date; `setback show` lists the calls.")
        if run_id not in (None, standing.run_id):
            raise InputError(
                f"{date} was called with the run {standing.run_id}. Name that one, or omit --run."
            )
        return Entry(action="cancel", date=date, run_id=standing.run_id, asked=standing.asked)

    return append(open_store(settings.store), decide)


def statement(entry: Entry) -> str:
    if entry.action == "cancel":
        return f"The call for {entry.date} is cancelled. Withdraw its events from the thermostats too."
    if not entry.asked:
        return f"Recorded the run {entry.run_id}. It asks nobody, so {entry.date} has no event to settle."
    return (
        f"Recorded that the run {entry.run_id} was sent to {entry.asked:,} homes for {entry.date}. Once the "
        f"readings are in, measure it with `setback settle --date {entry.date}`."
    )


def _published(store: Store, date: dt.date, run_id: str | None) -> Manifest:
    latest = require_run(store, date)
    if run_id is None:
        return latest
    if not was_published(store, date, run_id):
        raise InputError(
            f"No run {run_id} was published for {date}. The day's latest is {latest.run_id}; "
            "omit --run to call it."
        )
    return read_manifest(store, date, run_id)


def _require_within_limits(settings: Settings, store: Store, entry: Entry, run: Manifest) -> None:
    """Refuse a call that would put a home over its season limits.

    The plan kept to those limits, but calls made since then may have used up its homes' allowance.
    """
    from tasks.inputs.events.event import gather_events, read_call  # slow to import, and often not needed
    from tasks.inputs.events.season_limits import days_that_count, season_counts_on

    events = gather_events(settings, store, *days_that_count(entry.date, settings.contract), [], [entry])
    barred = season_counts_on(entry.date, events, settings.contract).barred
    over = barred[barred.index.isin(read_call(store, entry).rows["premise_id"])].sort_index()
    if len(over):
        raise InputError(
            f"This plan would put {len(over):,} home(s) over {over.iloc[0]}, such as {over.index[0]}, given "
            f"the other days' events. Plan it again with `{run.command()}`, or cancel "
            "another call."
        )
