"""Random seasons check that the record does not depend on the order in which things came.

After each daily run the store is held against plain arithmetic, and often against a store made from scratch.
SEASONS in the environment is their number, and SEED the first one's seed. SHRINK=1 shortens one that fails.
"""

import datetime as dt
import os
import shutil
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, assume, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tasks.events import season, settlement
from tasks.events.calls import call_day, cancel_day
from tasks.events.due import due_dates
from tasks.inputs.day import gather_inputs
from tasks.publish import exports
from tasks.store import open_store
from tasks.store.prune import prune_store
from tests.fleets import (
    Fleet,
    plan_day,
)
from tests.record.checks import against_arithmetic, against_scratch, daily_run
from tests.record.world import DAY, Row, World

SEASONS, SEED = int(os.environ.get("SEASONS", "2")), int(os.environ.get("SEED", "0"))
STEPS = 18

CLOCK_CHANGES = (dt.date(2025, 11, 2), dt.date(2025, 3, 9))
# Each shape has the clock hours of its rows, counted from its day's midnight.
SHAPES = {
    "evening": [(18, 21)],
    "afternoon": [(14, 16)],
    "over midnight in two rows": [(22, 24), (24, 25)],
    "over midnight in one row": [(23, 26)],
    "from midnight": [(24, 26)],
    "at four": [(4, 6)],
    "evening and then at four": [(19, 22), (28, 29)],
    "twice": [(7, 9), (17, 19)],
    "with a short break": [(15, 17), (19, 20)],
}

kinds = st.sampled_from(["meter", "weather"])
picks = st.integers(0, 30)
shapes = st.sampled_from(list(SHAPES))
groups = st.sampled_from(["all", "half", "most", "one", "three", "coast"])
beside_a_call = st.sampled_from(["no rows", "an unasked home", "other hours", "not told", "carried on"])
stems = st.sampled_from(["corrections", "update"])
# So many days pass before the next daily run. With None, the next change comes before any run.
waits = st.sampled_from([None, 1, None, 3, None, 2, None, 0, None, 2])


def some(homes, group, pick):
    homes = sorted(homes)
    turned = homes[pick % len(homes) :] + homes[: pick % len(homes)]
    if group == "coast":
        return [home for home in homes if home % 2 == 0]
    size = {"all": len(homes), "most": 3 * len(homes) // 4, "half": len(homes) // 2, "three": 3, "one": 1}
    return turned[: size[group]]


def one(items, pick):
    """The lower the pick, the later in the list."""
    return list(items)[-1 - pick % len(items)]


class Seasons(RuleBasedStateMachine):
    """Each rule changes something, and most are followed by a daily run some days later."""

    tally = Counter()  # noqa: RUF012

    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp(prefix="setback-season-"))
        self.world, self.folders, self.published, self.runs = None, {}, {}, 0

    @property
    def fleet(self):
        return Fleet(self.world.folder)

    @initialize(
        clock_change=st.sampled_from(CLOCK_CHANGES),
        days_before=st.integers(0, 7),
        homes=st.sampled_from([10, 8, 16]),
        noise=st.integers(0, 999),
        goal_hours=st.sampled_from([(16, 17, 18, 19), (21, 22, 23)]),
        holdout=st.sampled_from([0, 0.25, 0.75]),
        max_events=st.sampled_from([None, 2, 4]),
        shape=shapes,
        group=groups,
        also=st.none() | beside_a_call,
    )
    def begin(self, clock_change, days_before, noise, shape, group, also, **terms):
        """A season opens with an event whose readings are about to come, and perhaps with a call."""
        assume(noise)  # Hypothesis begins with the same plainest season whatever the seed.
        self.world = World(self.root / "project", today=clock_change - days_before * DAY, seed=noise, **terms)
        self.tell(some(self.world.listed, group, 0), self.world.today - 2 * DAY, SHAPES[shape])
        self.world.pass_days(0)
        self.gather()
        if also:
            self.the_day_is_called(also=also, pick=noise, wait=None)

    @rule(wait=st.integers(1, 3))
    def nothing_happens(self, wait):
        self.then(wait)

    @rule(shape=shapes, group=groups, pick=picks, ahead=st.integers(-1, 0), late=st.booleans(), wait=waits)
    def another_system_has_an_event(self, shape, group, pick, ahead, late, wait):
        homes = some(self.world.listed, group, pick)
        self.tell(homes, self.world.today + ahead * DAY, SHAPES[shape], late=late and pick % 2)
        self.then(wait)

    @rule(also=beside_a_call, pick=picks, wait=waits)
    def the_day_is_called(self, also, pick, wait):
        """The events file may have rows for that day too."""
        world, date = self.world, self.world.today
        if date not in world.calls:
            self.call()
        rows, first = world.calls[date], world.goal_hours[0]
        if also == "an unasked home":
            if unasked := world.listed - {row.home for row in rows}:
                self.tell(some(unasked, "one", pick), date, [(first, first + 2)])
        elif rows and also != "no rows":
            row = one(rows, pick)
            changed = {
                "other hours": Row(row.home, row.start - 1, row.start + 1, 2),
                "not told": Row(row.home, row.start, row.end, 0),
                "carried on": Row(row.home, row.end, row.end + 2, 2),
            }
            self.file([changed[also]] if row.home in world.listed else [])
        self.then(wait)

    @precondition(lambda self: self.world.calls or self.world.filed)
    @rule(pick=picks, wait=waits)
    def an_event_is_withdrawn(self, pick, wait):
        """Readings that showed it are wrong from then on, until they are corrected."""
        world = self.world
        if world.calls and (pick % 3 < 2 or not world.filed):
            date = one(world.calls, pick)
            cancel_day(self.fleet.settings, date)
            del world.calls[date], world.held_out[date]
        else:
            world.filed.remove(one(world.filed, pick))
            world.write_events()
        self.then(wait)

    @rule(history=st.booleans(), event=st.booleans(), pick=picks, wait=waits)
    def a_home_joins(self, history, event, pick, wait):
        """It may be one that had left. It may start an event an hour before the rest."""
        world = self.world
        if outside := set(range(len(world.names))) - world.listed:
            (home,) = some(outside, "one", pick)
            others = some(world.listed, "most", pick)
            world.listed.add(home)
            world.write_premises()
            if home not in world.first_reading:
                world.first_reading[home] = 0 if history else world.delivered - 48
                self.send("meter", [home], slice(None), "joined")
            if event:
                self.tell([home], world.today - DAY, [(16, 19)])
                self.tell(others, world.today - DAY, [(17, 19)])
        self.then(wait)

    @rule(group=st.sampled_from(["one", "three"]), pick=picks, wait=waits)
    def homes_leave(self, group, pick, wait):
        world = self.world
        staying = world.listed - set(some(world.listed & world.ever_seen, group, pick))
        if len(staying & world.ever_seen) >= 4 and len({home % 2 for home in staying}) == 2:
            world.listed = staying
            world.write_premises()
        self.then(wait)

    @rule(kind=kinds, group=groups, pick=picks, wait=waits)
    def a_feed_falls_behind(self, kind, group, pick, wait):
        self.world.feeds[kind].late = set(self.sources(kind, group, pick))
        self.then(wait)

    @rule(kind=kinds, group=groups, pick=picks, before=st.none() | picks, stem=stems, wait=waits)
    def a_week_is_sent_wrong(self, kind, group, pick, before, stem, wait):
        """Readings are doubled, or temperatures are too high, lately or just `before` an event."""
        end, dates = self.world.delivered, self.world.told()
        if dates and before is not None:
            end = min(end, self.world.hour(one(dates, before)))
        self.send(kind, self.sources(kind, group, pick), slice(end - 24 * 7, end), stem, wrong=True)
        self.then(wait)

    @precondition(lambda self: self.is_untidy())
    @rule(stem=stems, over=st.none() | picks, wait=waits)
    def all_is_put_right(self, stem, over, wait):
        self.put_right(stem, over)
        self.then(wait, compare=True)

    @rule(kind=kinds, how=st.sampled_from(["remove", "rename", "touch", "again"]), pick=picks, wait=waits)
    def a_file_is_handled(self, kind, how, pick, wait):
        world, files = self.world, self.world.feeds[kind].files
        name = one(files, pick)
        if how == "again":
            # A run sees the two side by side, or else this could not be told from a renaming.
            self.gather()
            world.deliver_again(kind, name)
            self.gather()
        elif how == "remove" and len(files) > 1:
            world.remove(kind, name)
        elif how == "rename" and not files[name].has_twin:
            world.rename(kind, name)
        else:
            world.touch(kind, name)
        self.then(wait)

    @rule(backwards=st.booleans(), deeper=st.booleans(), wait=waits)
    def the_project_is_copied(self, backwards, deeper, wait):
        self.world.move(backwards=backwards, deeper=deeper)
        self.then(wait)

    @rule(wait=waits)
    def the_store_is_pruned(self, wait):
        prune_store(open_store(self.fleet.settings.store), older_than_hours=0, dry_run=False)
        self.then(wait)

    def teardown(self):
        """A season that has gone well so far closes with everything in, and every event settled."""
        try:
            if self.world and sys.exception() is None:
                self.put_right("corrections", None)
                self.then(4, compare=True)
        finally:
            shutil.rmtree(self.root)

    def gather(self):
        self.world.look()
        return gather_inputs(self.fleet.settings, self.world.today)

    def sources(self, kind, group, pick):
        if kind == "meter":
            return some(self.world.first_reading, group, pick)
        return [0, 1] if group == "all" and pick % 4 == 3 else [pick % 2]

    def send(self, kind, sources, hours, stem, *, wrong=False):
        truth = self.world.truth(kind)
        values = np.full(truth.shape, np.nan)
        values[sources, hours] = truth[sources, hours]
        if wrong:
            values = values * 2 if kind == "meter" else values + 8
        self.world.deliver(kind, values, stem)

    def is_untidy(self):
        world = self.world
        return world.unfiled or any((world.wrong(kind) | world.missing(kind)).any() for kind in world.feeds)

    def put_right(self, stem, over):
        world = self.world
        world.filed, world.unfiled = world.filed + world.unfiled, []
        world.write_events()
        for kind, feed in world.feeds.items():
            feed.late, values = set(), world.truth(kind)
            bad = world.wrong(kind) | world.missing(kind)
            if bad.any():
                hours = np.flatnonzero(bad.any(axis=0))
                values[~bad.any(axis=1)] = np.nan
                values[:, : max(hours[0] - 12, 0)] = values[:, hours[-1] + 12 :] = np.nan
                world.deliver(kind, values, stem, over=None if over is None else one(feed.files, over))

    def tell(self, homes, date, periods, *, late=False):
        hours = [(self.world.hour(date, start), self.world.hour(date, end)) for start, end in periods]
        self.file([Row(home, start, end, 3) for home in homes for start, end in hours], late=late)

    def file(self, rows, *, late=False):
        """Rows that would give a thermostat two offsets at once are left out."""
        world = self.world
        taken = [row for earlier in world.filed + world.unfiled for row in earlier]
        if rows := [row for row in rows if not any(map(row.overlaps, taken))]:
            (world.unfiled if late else world.filed).append(rows)
            world.write_events()

    def call(self):
        world, date = self.world, self.world.today
        world.look()
        run = exports.publish_day(plan_day(self.fleet, date))
        call_day(self.fleet.settings, date)
        sent, held_out = (pd.read_csv(f"{run.path}/{name}.csv") for name in ("dispatch", "holdout"))
        had, home = world.events_by_home(but=date), world.names.index
        world.calls[date] = [
            Row(home(row.premise_id), world.hour_of(row.start), world.hour_of(row.end), row.offset_f, date)
            for row in sent.itertuples()
        ]
        world.held_out[date] = set(map(home, held_out["premise_id"]))
        self.published = self.published_files() | self.published
        self.tally["calls"] += 1
        self.judge(
            (
                "who may be called",
                date,
                f"{world.names[row.home]} has left, or has had {had[row.home]} events",
            )
            for row in world.calls[date]
            if row.home not in world.listed or had[row.home] >= (world.max_events or np.inf)
        )

    def published_files(self):
        runs = self.world.folder / self.world.store / "runs"
        return {path.relative_to(runs): path.read_bytes() for path in runs.glob("*/*/**/*") if path.is_file()}

    def then(self, wait, *, compare=False):
        """Some days pass, and there is a daily run. At least every third is held against a fresh store."""
        if wait is None:
            return
        world = self.world
        world.pass_days(wait)
        world.look()
        record = daily_run(self.fleet.settings, world, self.folders)
        faults = list(against_arithmetic(world, record))
        if again := due_dates(self.gather()):
            faults.append(("nothing is due twice", min(again), "it is due again with nothing changed"))
        if self.published_files() != self.published:
            faults.append(("published runs", None, "their files have changed"))
        self.runs += 1
        self.tally["daily runs"] += 1
        if compare or self.runs % 3 == 0:
            with tempfile.TemporaryDirectory(dir=self.root) as folder:
                world.from_scratch(Path(folder))
                faults += against_scratch(world, record, daily_run(Fleet(Path(folder)).settings, world, {}))
            self.tally["fresh stores"] += 1
        self.judge(faults)

    def judge(self, faults):
        lines = [f"{name}{f' ({date})' if date else ''}: {text}" for name, date, text in faults]
        assert not lines, "\n".join([f"The run for {self.world.today} fails these checks.", *lines])


@pytest.fixture
def no_pictures(monkeypatch):
    def bare(page):
        return lambda *args, **kwargs: replace(page(*args, **kwargs), pictures={})

    monkeypatch.setattr(exports, "render_report", lambda *args, **kwargs: "")
    monkeypatch.setattr(settlement, "settlement_page", bare(settlement.settlement_page))
    monkeypatch.setattr(season, "season_page", bare(season.season_page))


def play(machine, number):
    """Each season has a seed of its own, since Hypothesis would else spend most on variations of a few."""
    how = settings(
        max_examples=1,
        stateful_step_count=STEPS,
        phases=[Phase.generate, Phase.shrink] if os.environ.get("SHRINK") else [Phase.generate],
        derandomize=False,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(lambda: machine()), settings=how)


@pytest.fixture(scope="module")
def tally():
    Seasons.tally.clear()
    yield
    passed = Seasons.tally.pop("passed", 0)
    others = ", ".join(f"{number} {name}" for name, number in sorted(Seasons.tally.items()))
    print(f"\n{passed} of {SEASONS} seasons passed, from the seed {SEED} on, with {others}.")


@pytest.mark.parametrize("number", range(SEED, SEED + SEASONS))
@pytest.mark.usefixtures("no_pictures", "tally")
def test_the_record_is_right_whatever_the_order_in_which_things_came(number):
    play(Seasons, number)
    Seasons.tally["passed"] += 1
