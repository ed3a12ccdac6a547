"""How often each home has been asked this season, and who may therefore not be asked on a day."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from tasks.digest import digest, digest_rows
from tasks.inputs.events.event import Event, count_events
from tasks.settings.schema import ContractTerms

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True, eq=False)
class SeasonCounts:
    """Each home's use of its season limits on one day, by premise_id. Homes with no event are left out.

    `events` counts a home's earlier events in the season. `barred` names the contract term that one more
    event on the day would break, for the homes that have reached a limit.
    """

    events: "pd.Series[int]"
    barred: "pd.Series[str]"

    def fingerprint(self) -> str:
        return digest(digest_rows(self.events), digest_rows(self.barred))


def season_of(date: dt.date, starts: Sequence[str]) -> tuple[dt.date, dt.date]:
    """The first and the last day of the season that holds `date`."""
    firsts = [dt.date.fromisoformat(f"{date.year + n}-{start}") for n in (-1, 0, 1) for start in starts]
    return max(day for day in firsts if day <= date), min(day for day in firsts if day > date) - _DAY


def days_that_count(date: dt.date, contract: ContractTerms) -> tuple[dt.date, dt.date]:
    """Return the first and last day whose events can count towards the limits on `date`.

    That is the season, widened to any days that a run of consecutive events through `date` could reach.
    """
    first, last = season_of(date, contract.season_starts)
    reach = _DAY * min(contract.max_consecutive_days or 0, 366)
    return min(first, date - reach), max(last, date + reach)


def events_by_home(events: Sequence[Event]) -> "pd.Series[int]":
    none = pd.Series([], pd.Index([], dtype=str), dtype=int)
    return pd.concat([none, *(event.counts for event in events)]).groupby(level=0).sum()


def season_counts_on(date: dt.date, events: Sequence[Event], contract: ContractTerms) -> SeasonCounts:
    """Return each home's count of events before `date`, and which homes may not be asked on it.

    Later events count towards the limits, since days may be planned out of order. The day's own call does
    not, because a new plan would replace it, but the day's other events do.
    """
    first, last = season_of(date, contract.season_starts)
    asked = {event.day.date: event for event in events if event.day.date != date}
    counts = events_by_home([event for day, event in asked.items() if first <= day <= last])
    for own in (event for event in events if event.day.date == date):
        counts = counts.add(count_events(own.added_rows), fill_value=0)
    barred: dict[str, str] = {}
    if contract.max_consecutive_days is not None:
        in_a_row: Counter[str] = Counter()  # each home's unbroken days of events before and after `date`
        for step in (-_DAY, _DAY):
            day = date + step
            unbroken = set(asked[day].affected.index) if day in asked else set()
            while unbroken:
                in_a_row.update(unbroken)
                day += step
                unbroken &= set(asked[day].affected.index) if day in asked else set()
        days = pd.Series(in_a_row, dtype=int)
        barred |= dict.fromkeys(
            days.index[days >= contract.max_consecutive_days], "contract.max_consecutive_days"
        )
    if contract.max_events is not None:
        barred |= dict.fromkeys(counts.index[counts >= contract.max_events], "contract.max_events")
    earlier = events_by_home([event for day, event in asked.items() if first <= day < date])
    return SeasonCounts(earlier, pd.Series(barred, dtype=str))
