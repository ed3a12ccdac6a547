"""Which events are due for settling, and which settlements are out of date."""

import datetime as dt
import logging
from collections.abc import Mapping, Sequence

from tasks.inputs.day import REVIEWED_DAYS, DayInputs
from tasks.inputs.events.event import Event
from tasks.inputs.hindsight import Hindsight
from tasks.inputs.record import Record
from tasks.store.settlements import Pointer, read_pointers

logger = logging.getLogger(__name__)

# The daily run settles events up to this many days old. For older ones it only warns of changed inputs.
DUE_DAYS = 90


def due_dates(inputs: DayInputs) -> list[dt.date]:
    """Return the dates of recent events that ended by the cut-off and lack an up-to-date settlement."""
    day, record = inputs.day, inputs.record
    ages = {
        event: age
        for event in record.events
        if event.span.end <= day.cutoff and (age := (day.date - event.day.date).days) <= REVIEWED_DAYS
    }
    pointers = read_pointers(inputs.store, (event.day.date for event in ages))
    changed = changed_inputs(record, list(ages), pointers)
    recent = [event.day.date for event, age in ages.items() if age <= DUE_DAYS]
    if beyond := {date: names for date, names in changed.items() if date not in recent}:
        logger.warning("The daily run settles only the last %d days. %s", DUE_DAYS, out_of_date(beyond))
    return [date for date in recent if date in changed or date not in pointers]


def changed_inputs(
    record: Record, events: Sequence[Event], pointers: Mapping[dt.date, Pointer]
) -> dict[dt.date, list[str]]:
    """Return the names of the inputs that changed since each event was last settled, if any did."""
    if not (events := [event for event in events if event.day.date in pointers]):
        return {}
    hindsight, changed = Hindsight(record, events), {}
    for event in events:
        then, now = pointers[event.day.date].made_from, hindsight.made_from(event)
        if names := [name for name in now if now[name] != then.get(name)]:
            changed[event.day.date] = names if then else ["method"]
    return changed


def out_of_date(changed: Mapping[dt.date, Sequence[str]]) -> str:
    """Return a warning that settlements are out of date, with the command that settles them again."""
    names = sorted({name for own in changed.values() for name in own})
    return (
        f"{len(changed):,} settlement(s) are out of date, after a change in their {' and '.join(names)}. Run "
        f"`setback settle --from {min(changed)} --to {max(changed)}`."
    )
