import datetime as dt

import pandas as pd
import pytest

from tasks.errors import DamagedError, InputError
from tasks.events.calls import call_day, cancel_day
from tasks.inputs.day import gather_inputs
from tasks.inputs.premises import held_out
from tasks.publish.exports import publish_day
from tasks.store import Store
from tasks.store.history.series import premise_key
from tasks.store.ledger import read_ledger
from tasks.store.prune import prune_store
from tests.fleets import DAY, plan_day
from tests.tasks.events.conftest import EVENT_DAY


def test_the_ledger_keeps_the_run_that_was_sent_whatever_is_planned_or_pruned_later(called, played):
    store, sent = Store(str(called.store)), played[1]
    called.edit("max_hours = 4", "max_hours = 2")
    again = publish_day(plan_day(called, EVENT_DAY))
    with pytest.raises(InputError, match=f"called already.*{sent.run_id}.*--cancel"):
        call_day(called.settings, EVENT_DAY)
    store.delete(list(store.list("published")))
    assert prune_store(store, older_than_hours=0, dry_run=False).runs == []
    (event,) = gather_inputs(called.settings, DAY).events
    rows = pd.read_csv(f"{sent.path}/dispatch.csv").sort_values("premise_id")
    assert event.run_id == sent.run_id != again.run_id
    assert list(event.rows["premise_id"]) == list(rows["premise_id"])
    assert list(pd.to_datetime(event.rows["end"], unit="s", utc=True)) == list(
        pd.to_datetime(rows["end"], utc=True)
    )
    assert list(event.held_out) == list(pd.read_csv(f"{again.path}/holdout.csv")["premise_id"])


def test_a_cancelled_call_is_no_event_and_can_be_made_again(called, played):
    cancel_day(called.settings, EVENT_DAY)
    assert gather_inputs(called.settings, DAY).events == ()
    for act, arguments, message in [
        (cancel_day, (EVENT_DAY,), "no call to cancel"),
        (call_day, (EVENT_DAY, "../elsewhere"), "No run ../elsewhere was published"),
        (call_day, (DAY,), "no published run"),
    ]:
        with pytest.raises(InputError, match=message):
            act(called.settings, *arguments)
    call_day(called.settings, EVENT_DAY, played[1].run_id)
    assert [entry.action for entry in read_ledger(Store(str(called.store)))] == ["call", "cancel", "call"]
    (called.store / "ledger/000002.json").unlink()
    with pytest.raises(DamagedError, match=r"000002\.json is missing"):
        call_day(called.settings, EVENT_DAY)


def test_hold_outs_are_never_asked_and_are_drawn_anew_each_day_regardless_of_shard(played):
    path = played[1].path
    left_alone = set(pd.read_csv(f"{path}/holdout.csv")["premise_id"])
    assert len(left_alone) == played[1].held_out > 15
    for name in ("dispatch", "fixed", "tailored"):
        assert left_alone.isdisjoint(pd.read_parquet(f"{path}/{name}.parquet")["premise_id"])
    ids = pd.Index([f"{number:05d}" for number in range(20_000)])
    today, tomorrow = (held_out(ids, DAY + dt.timedelta(days=n), 0.2) for n in (0, 1))
    first_shard = ids.map(premise_key) < 2**30
    assert [today.mean(), tomorrow[today].mean(), today[first_shard].mean()] == pytest.approx(
        [0.2] * 3, abs=0.02
    )
