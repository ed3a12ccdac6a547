"""Caps, feeders and offers, from the settings to the published run."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.inputs.day import gather_inputs
from tasks.plan.offers import offer_for
from tasks.publish.exports import publish_day
from tasks.store import Store
from tests.fleets import DAY, plan_day, read_cube, read_plan

pytestmark = pytest.mark.slow

HOURS = pd.date_range(DAY, periods=36, freq="h", tz="America/Los_Angeles")
SYSTEM_KW = 900 + 100 * np.exp(-0.5 * ((np.arange(36) - 17) / 2) ** 2)


def cap(fleet, cap_kw, rows=36, column="load_mw"):
    quarters = pd.date_range(HOURS[0], periods=4 * rows, freq="15min")
    load_kw = np.repeat(SYSTEM_KW[:rows], 4) + np.tile([-3, -1, 1, 3], rows)
    pd.DataFrame({"timestamp": quarters, column: load_kw / 1000}).to_csv(
        fleet.folder / "load.csv", index=False
    )
    fleet.edit("\nkwh = [", f"\ncap_kw = {cap_kw}\n# [")
    fleet.edit("lag_hours", 'system_load = "load.csv"\nlag_hours')


@pytest.mark.parametrize(
    ("cap_kw", "words"), [(992, "can be held"), (1001, "No event is needed"), (930, "out of reach")]
)
def test_a_cap_is_held_or_not_needed_or_out_of_reach(fleet, cap_kw, words):
    cap(fleet, cap_kw, rows=24 if cap_kw > 1000 else 36)
    run = publish_day(plan_day(fleet))
    plan = run.plans["dispatch"]
    peak_kw = (SYSTEM_KW - (plan.expected_kwh + plan.after_midnight_kwh)).max()
    assert words in run.goal.statement
    assert f"{peak_kw:,.0f} kW" in run.goal.statement
    assert run.goal.peak_kw == pytest.approx(peak_kw)
    assert run.goal.within_reach == (peak_kw < cap_kw + 0.2) == (cap_kw > 990)
    assert pd.read_csv(f"{run.path}/dispatch.csv").empty == (cap_kw > 1000) == (peak_kw > 993)


def feeders(fleet, text, named="AAB"):
    premises = pd.read_csv(fleet.folder / "premises.csv")
    premises["feeder"] = np.resize(list(named), len(premises))
    premises.to_csv(fleet.folder / "premises.csv", index=False)
    (fleet.folder / "feeders.csv").write_text(text)
    fleet.edit("lag_hours", 'feeders = "feeders.csv"\nlag_hours')
    return premises.set_index("premise_id")["feeder"]


def test_a_feeder_that_would_be_over_is_relieved_and_listed(fleet):
    fleet.evening_goal(5)
    on = feeders(fleet, "feeder,limit_kw\nA,1000\nB,\n")
    load = read_cube(publish_day(plan_day(fleet)).path)["load"].sel(moment="mean").to_pandas()
    usual_kw = load[on[load.index] == "A"].sum().to_numpy()
    limit_kw = 0.93 * usual_kw.max()
    (fleet.folder / "feeders.csv").write_text(
        f"Limits\n\nFeeder;Limit (MW)\nA;{limit_kw / 1000:.6f}\nB;1\n".replace(".", ",")
    )
    run = publish_day(plan_day(fleet))
    profile = read_plan(run.path, "profile")
    saved = profile[profile["premise_id"].map(on) == "A"].groupby("start")["expected_kwh"].sum()
    planned_kw = usual_kw - saved.reindex(HOURS[:24].tz_convert("UTC")).fillna(0).to_numpy()
    (listed,) = run.binding_feeders
    assert (listed.feeder, listed.planned_peak_kw) == ("A", pytest.approx(planned_kw.max(), rel=1e-4))
    assert planned_kw.max() <= limit_kw
    assert 'id="feeders"' in Path(run.path, "report.html").read_text()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda fleet: cap(fleet, 990, rows=20), "load.csv has no load for 2025-08-27 20:00.*Add a row"),
        (lambda fleet: cap(fleet, 990, column="load"), "gives no unit.*load_kw"),
        (lambda fleet: fleet.edit("\nkwh = [", "\ncap_kw = 9\nkwh = ["), "two ways.*Remove one"),
        (lambda fleet: fleet.edit("\nkwh = [", "\ncap_kw = 9\n# ["), "inputs.system_load"),
        (
            lambda fleet: feeders(fleet, "feeder,limit_kw\nA,50\nZ,50\n"),
            'row 3: no premise is on the feeder "Z"',
        ),
        (lambda fleet: feeders(fleet, "feeder,limit_kw\nA,50\nB,50\n", "ABC"), '"C", which .* lacks'),
        (lambda fleet: feeders(fleet, "feeder,limit_kw\nA,50\nA,60\n"), "row 3.*given once"),
        (lambda fleet: feeders(fleet, "feeder,limit_kw\nA,high\n"), "row 2.*above 0"),
        (lambda fleet: feeders(fleet, "feeder,limit\nA,50\n"), "feeders_format.unit"),
    ],
)
def test_a_mistake_names_its_remedy_and_stores_nothing(fleet, spoil, message):
    spoil(fleet)
    with pytest.raises(InputError, match=message):
        gather_inputs(fleet.settings, DAY)
    assert not fleet.store.exists()


def test_an_offer_from_the_store_is_the_reports_and_keeps_to_the_contracts_hours(fleet):
    fleet.edit("# allowed_hours = [14, 15, 16, 17, 18, 19]", "allowed_hours = [12, 13, 14, 15, 16, 17]")
    run, store = publish_day(plan_day(fleet)), Store(str(fleet.store))
    offer = offer_for(store, DAY, 14, 18)
    assert offer == run.offer
    assert offer.statement() in Path(run.path, "report.html").read_text()
    assert 0 < offer.firm_kw < offer.expected_kw < offer_for(store, DAY, 16, 17).expected_kw
    with pytest.raises(InputError, match=r"18:00.*contract\.allowed_hours"):
        offer_for(store, DAY, 16, 19)


def test_a_load_in_energy_is_summed_and_as_much_of_the_next_morning_is_used_as_is_given(fleet):
    cap(fleet, 990, rows=26, column="load_mwh")
    expected = 4 * np.append(SYSTEM_KW[:26], SYSTEM_KW[2:12])
    np.testing.assert_allclose(gather_inputs(fleet.settings, DAY).system_kw, expected)


def test_a_feeders_limit_may_have_its_own_unit(fleet):
    feeders(fleet, "feeder,limit_kw\nA,2 MW\nB,40\n")
    assert gather_inputs(fleet.settings, DAY).feeder_limits_kw.to_dict() == {"A": 2000, "B": 40}
