import datetime as dt
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tasks.days import Day
from tasks.errors import InputError
from tasks.events.calls import call_day, cancel_day
from tasks.events.season import publish_season
from tasks.inputs.events.event import Event
from tasks.inputs.events.season_limits import season_counts_on, season_of
from tasks.publish.exports import publish_day
from tasks.settings.schema import ContractTerms
from tests.fleets import DAY, plan_day
from tests.tasks.events.conftest import EVENT_DAY
from tests.tasks.events.test_settle import imported, settle


def after(days, first=EVENT_DAY):
    return first + dt.timedelta(days=days)


def test_a_season_runs_to_the_next_start_and_may_span_new_year():
    starts = ("05-01", "11-01")
    assert season_of(dt.date(2025, 2, 3), starts) == (dt.date(2024, 11, 1), dt.date(2025, 4, 30))
    assert season_of(dt.date(2025, 5, 1), starts) == (dt.date(2025, 5, 1), dt.date(2025, 10, 31))


def test_a_home_is_barred_just_when_one_more_event_would_break_a_limit():
    rng, first = np.random.default_rng(0), dt.date(2025, 4, 20)
    asked, ids = rng.random((60, 24)) < 0.55, np.array([f"h{n:02d}" for n in range(60)])
    days = [Day(after(n, first), "UTC", 24) for n in range(24)]
    events = [
        Event(
            day, pd.DataFrame({"premise_id": ids[homes], "start": day.span.start, "end": day.span.start + 1})
        )
        for day, homes in zip(days, asked.T, strict=True)
    ]
    contract = ContractTerms(max_events=8, max_consecutive_days=3, season_starts=("05-01",))
    for n, day in enumerate(days):
        expected = set()
        for premise, history in zip(ids, asked.copy(), strict=True):
            history[n] = True
            runs = [list(run) for inside, run in itertools.groupby(range(24), history.__getitem__) if inside]
            season = history[:11] if n < 11 else history[11:]
            if season.sum() > 8 or any(n in run and len(run) > 3 for run in runs):
                expected.add(premise)
        assert set(season_counts_on(day.date, events, contract).barred.index) == expected


def test_a_later_call_stops_an_earlier_plan_until_that_is_planned_again_or_the_call_is_cancelled(fleet):
    fleet.evening_goal(4)
    fleet.edit("# max_events = 15", "max_events = 1")
    early, late = (publish_day(plan_day(fleet, date)) for date in (after(-1, DAY), DAY))
    call_day(fleet.settings, DAY)
    with pytest.raises(InputError, match=r"over contract\.max_events.*setback run"):
        call_day(fleet.settings, early.date)
    again = publish_day(plan_day(fleet, early.date))
    first, second = (set(pd.read_csv(f"{run.path}/dispatch.csv")["premise_id"]) for run in (again, late))
    assert first
    assert first.isdisjoint(second)
    assert f"{len(second)} homes have reached contract.max_events, and are not asked." in again.notes
    cancel_day(fleet.settings, DAY)
    assert call_day(fleet.settings, early.date, early.run_id).run_id == early.run_id


def test_the_season_adds_up_what_is_settled_and_names_what_is_not(called, played):
    called.edit("# max_events = 15", "max_events = 2")
    asked = pd.read_csv(f"{played[1].path}/dispatch.csv")["premise_id"]
    imported(
        called, [f"{premise},{after(n)} 16:00,{after(n)} 18:00,3" for premise in asked[:5] for n in (-300, 2)]
    )
    (event,) = settle(called).events
    season = publish_season(called.settings, None)
    assert [(row.date, row.asked, row.settled) for row in season.events] == [
        (EVENT_DAY, len(asked), event.total),
        (after(2), 5, None),
    ]
    assert season.total.model_dump() == pytest.approx(event.total.model_dump())
    assert season.homes_by_events == [season.homes - len(asked), len(asked) - 5, 5]
    assert (season.homes_at_limit, season.events_left) == (5, 2 * season.homes - len(asked) - 5)
    assert json.loads(Path(season.path, "summary.json").read_text())["events_left"] == season.events_left
    assert len(pd.read_csv(f"{season.path}/premises.csv")) == season.homes
    assert "1 event(s) are not settled" in Path(season.path, "report.html").read_text()
    assert [len(publish_season(called.settings, after(n)).events) for n in (-1, 1)] == [0, 1]


def test_an_event_that_was_corrected_in_its_file_is_to_be_settled_again(fleet):
    imported(fleet, [f"home-000001,{EVENT_DAY} 16:00,{EVENT_DAY} 18:00,3"])
    settle(fleet)
    before = publish_season(fleet.settings, None)
    imported_file = fleet.folder / "events.csv"
    imported_file.write_text(imported_file.read_text().replace("16:00", "15:00"))
    assert before.events[0].settled
    assert not publish_season(fleet.settings, None).events[0].settled
