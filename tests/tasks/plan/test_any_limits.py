"""Whatever the goal and the limits, a run says what its own files show. TEST_EXAMPLES sets how many."""

import os
import re
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from scheduling.delivery import deliver
from tasks.plan.offers import offer_for
from tasks.publish.tables import outlook
from tasks.store import Store
from tasks.text import figure_text
from tests.tasks.plan.programmes import LONG_DAY, MORNING_PEAK, SHORT_DAY, SUMMER, Terms

pytestmark = pytest.mark.slow

EXAMPLES = int(os.environ.get("TEST_EXAMPLES", "15"))
CONTRACT = {
    "max_homes": [8, 3, 0],
    "holdout": [0.3],
    "max_events": [1],
    "allowed_hours": [list(range(12, 21)), list(range(4, 10))],
    "precondition_f": [2],
    "cost_per_home": [0.5],
}


@st.composite
def terms(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    kind, feeders = one_of("kwh", "cap", "none", "kwh", "cap", "steady"), one_of("AB", "A", "AAB", "ABC")
    limited = [] if kind == "steady" else sorted(set(feeders))[: one_of(1, 3, 0, 2)]
    contract = {key: one_of(*values) for key, values in CONTRACT.items() if one_of(False, False, True)}
    if schedules := one_of(None, 2, 1, 2, None, 3, 6):
        contract["max_schedules"] = schedules
    if kind == "steady":
        contract.pop("precondition_f", None)
    return Terms(
        date=one_of(SUMMER, MORNING_PEAK, SHORT_DAY, LONG_DAY),
        window=one_of((12, 15), (16, 20), (6, 9), (21, 24), (0, 3)),
        goal_kw=one_of(3, 1, 30) if kind in ("kwh", "steady") else 0,
        cut_kw=one_of(2, -0.5, 6, 60, -50) if kind == "cap" else None,
        system_peak=one_of(0, 17, 7, 21),
        feeders=feeders,
        limits={name: one_of(0.95, 0.9, 1.001, 1.05, 0.6) for name in limited},
        yesterday=one_of(False, True),
        contract=contract,
        overshoot=one_of(1, 0) if kind == "kwh" else 1,
        model="steady" if kind == "steady" else "dynamic",
    )


@settings(max_examples=EXAMPLES)
@given(terms=terms())
# A short search seldom draws a goal and an overload that compete for two schedules.
@example(
    terms=Terms(window=(12, 15), goal_kw=3, feeders="AB", limits={"A": 0.95}, contract={"max_schedules": 2})
)
def test_a_run_reports_what_its_files_show(sites, terms):
    with patch("tasks.publish.exports.render_report", return_value=""):  # Its charts take most of a run.
        published = sites.publish(terms)
    for check in CHECKS:
        check(published)


def check_contract(published):
    run, rows, contract = published.run, published.dispatch, published.terms.contract
    assert run.plans["dispatch"].enrolled == rows["premise_id"].nunique() <= contract.get("max_homes", np.inf)
    assert run.cohorts == rows["cohort"].nunique() <= contract.get("max_schedules", np.inf)
    assert set(published.site.day.hour[published.setback_hours]) <= set(
        contract.get("allowed_hours", range(24))
    )
    assert set(rows["premise_id"]) <= set(may_be_asked(published))
    assert set(published.saved_kwh.index[published.saved_kwh.any(axis=1)]) <= set(rows["premise_id"])


def check_cap(published):
    run, saved_kwh = published.run, published.saved_kwh.sum().to_numpy()
    if run.cap_kw is None:
        return
    cut_kw = max(published.system_kw[: published.tau].max() - run.cap_kw, 0)
    peak_kw = published.peak_kw(published.system_kw, saved_kwh, run.cap_kw, 0.02 * max(cut_kw, *saved_kwh))
    assert run.goal.peak_kw == pytest.approx(peak_kw, abs=1e-4)
    assert run.goal.within_reach == (peak_kw <= run.cap_kw + 0.02 * cut_kw + 1e-9)
    assert run.goal.statement.startswith("No event is needed") == (not cut_kw and run.goal.within_reach)
    assert figure_text(peak_kw) in run.goal.statement
    np.testing.assert_allclose(run.hours.system_kw, published.system_kw)


def check_feeder_figures(published):
    if not published.limits_kw:
        return
    table = pd.read_csv(published.folder / "feeders.csv", index_col="feeder")
    listed = {feeder.feeder: feeder for feeder in published.run.binding_feeders}
    for name, limit_kw in published.limits_kw.items():
        usual_kw = published.on(name, published.load_kw)[: published.tau].max()
        peak_kw, row = published.feeder_peak_kw(name), table.loc[name]
        assert (row["usual_peak_kw"], row["planned_peak_kw"]) == pytest.approx((usual_kw, peak_kw), abs=0.006)
        assert row["over"] == (peak_kw > limit_kw)
        assert usual_kw > limit_kw or peak_kw <= limit_kw, "the plan overloads a feeder"
        assert peak_kw <= max(usual_kw, limit_kw) + 1e-6, "the plan raises an overloaded feeder's peak"
        if usual_kw > limit_kw or name in listed:
            assert (listed[name].planned_peak_kw, listed[name].over) == (pytest.approx(peak_kw), row["over"])
    assert sum(int(text.split()[0]) for text in published.overload_warnings) == table["over"].sum()


def check_relief(published):
    """A lone overloaded feeder is relieved if one schedule for its homes would do it."""
    contract, limits_kw = published.terms.contract, published.limits_kw
    idle = np.zeros(published.tau + 12)
    overloaded = [name for name in limits_kw if published.feeder_peak_kw(name, idle) > limits_kw[name]]
    if len(overloaded) == 1 and published.feeder_peak_kw(overloaded[0]) > limits_kw[overloaded[0]]:
        homes = may_be_asked(published).intersection(
            published.feeder_of.index[published.feeder_of == overloaded[0]]
        )
        allowed = contract.get("allowed_hours", range(24))
        assert not one_schedule_relieves(
            published, overloaded[0], homes[: contract.get("max_homes")], allowed
        )


def check_blame(published):
    for text in published.overload_warnings:
        name = re.search(r"The worst is (\w+),", text)[1]
        assert set(re.findall(r"contract\.(\w+)", text)) <= set(published.terms.contract)
        if "cannot shed enough" in text:
            homes = published.feeder_of.index[published.feeder_of == name]
            assert not one_schedule_relieves(published, name, homes, range(24)), text


def check_promise(published):
    run, terms, clock = published.run, published.terms, published.site.day.hour
    plan, saved_kwh = run.plans["dispatch"], published.saved_kwh.sum().to_numpy()
    goal_kwh = terms.goal_kw * ((clock >= terms.window[0]) & (clock < terms.window[1]))
    if run.cap_kw is not None:
        goal_kwh = np.maximum(published.system_kw[: published.tau] - run.cap_kw, 0)
    hours = list(np.flatnonzero(goal_kwh)) or published.setback_hours
    np.testing.assert_allclose(plan.expected_kwh + plan.after_midnight_kwh, saved_kwh, atol=1e-5)
    np.testing.assert_allclose(run.hours.goal_kwh, goal_kwh, atol=1e-9)
    if plan.enrolled:
        assert f"Expect {figure_text(saved_kwh[hours].sum())} kWh" in outlook(run)
    if run.cap_kw is None:
        short = [hour for hour in np.flatnonzero(goal_kwh) if saved_kwh[hour] < 0.9 * goal_kwh[hour]]
        assert (run.goal.short_hours, run.goal.within_reach) == (short, not short)
        assert run.goal.shortfall_kwh == pytest.approx((goal_kwh - saved_kwh[: published.tau])[short].sum())
    assert run.event_hours == hours


def check_offer(published):
    offer, site, limits_kw = published.run.offer, published.site, published.limits_kw
    saved_kwh = np.array(offer.expected_kwh + offer.after_midnight_kwh)
    first, stop = site.hours.get_indexer([offer.start, offer.end])
    assert 0 <= offer.firm_kw <= offer.expected_kw == max(saved_kwh[first:stop].min(), 0)
    assert offer.snapback_kwh == pytest.approx(np.maximum(-saved_kwh[stop:], 0).sum())
    assert offer.homes <= min(len(may_be_asked(published)), published.terms.contract.get("max_homes", np.inf))
    if limits_kw and published.terms.feeders == "A":  # The fleet's profile is then the feeder's.
        usual_kw = published.on("A", published.load_kw)[: published.tau].max()
        assert published.feeder_peak_kw("A", saved_kwh) <= max(usual_kw, limits_kw["A"]) + 1e-6
    clock = site.day.hour[first:stop]
    # The clock cannot name half of a repeated hour.
    if limits_kw and np.isin(site.day.hour, clock).sum() == len(clock):
        assert offer_for(Store(str(site.fleet.store)), site.date, clock[0], clock[-1] + 1) == offer


CHECKS = (
    check_contract,
    check_cap,
    check_feeder_figures,
    check_relief,
    check_blame,
    check_promise,
    check_offer,
)


def may_be_asked(published):
    homes = published.feeder_of.index.difference(pd.read_csv(published.folder / "holdout.csv")["premise_id"])
    spent = published.terms.yesterday and "max_events" in published.terms.contract
    return homes.difference(published.site.asked_yesterday) if spent else homes


def one_schedule_relieves(published, feeder, ids, allowed_hours):
    """Whether some block, for each of those homes that can take it, leaves 1% of the limit to spare."""
    planner = published.site.forecasts[published.terms.yesterday].posed.planner
    rows, hour = published.feeder_of.index.get_indexer(ids), np.arange(published.tau)
    allowed = np.isin(published.site.day.hour, allowed_hours)
    blocks = [
        offset_f * ((hour >= start) & (hour < start + length))
        for start in hour
        for length in range(1, min(4, published.tau - start) + 1)
        for offset_f in (-4, -3, -2, -1, 1, 2, 3, 4)
        if allowed[start : start + length].all() and abs(offset_f) * length <= 15
    ]
    if not len(rows):
        return False
    homes, offsets_f = planner.homes.take(np.tile(rows, len(blocks))), np.repeat(blocks, len(rows), axis=0)
    can = ((offsets_f == 0) | (np.sign(offsets_f) == homes.direction)).all(axis=1)
    saved_kwh = deliver(homes, offsets_f * can[:, None] * 1.0, planner.model).saved_kwh
    usual_kw, limit_kw = published.on(feeder, published.load_kw), published.limits_kw[feeder]
    return any(
        published.peak_kw(usual_kw, saved, limit_kw, 0.005 * limit_kw) < 0.99 * limit_kw
        for saved in saved_kwh.reshape(len(blocks), len(rows), -1).sum(axis=1)
    )
