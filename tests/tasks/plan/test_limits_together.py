"""Where one limit meets another, or yesterday's event."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tasks.inputs.day import is_up_to_date
from tasks.plan.next_morning import attributable_load
from tasks.plan.offers import offer_for
from tasks.publish.report import charts
from tasks.publish.tables import outlook
from tasks.store import Store
from tasks.text import figure_text
from tests.tasks.plan.programmes import MORNING_PEAK, Site, Terms

pytestmark = pytest.mark.slow

AFTER_AN_EVENT = Terms(MORNING_PEAK, cut_kw=-3, system_peak=0, yesterday=True)


def report(published):
    return " ".join((published.folder / "report.html").read_text().split())


def test_yesterdays_snapback_counts_against_the_cap(sites):
    published = sites.publish(AFTER_AN_EVENT)
    run, site = published.run, published.site
    snapback_kw = (site.load_kw(True) - site.load_kw(False)).sum().to_numpy()[:12]
    assert snapback_kw[0] > 6
    np.testing.assert_allclose(run.hours.snapback_kw, snapback_kw)
    assert run.hours.goal_kwh == pytest.approx([snapback_kw[0] - 3] + [0] * 23)
    assert run.goal.peak_kw == pytest.approx(1000 + snapback_kw[0] - published.saved_kwh[0].sum())
    assert run.goal.peak_kw < 1003.1
    assert f"can be held: the peak falls from {1000 + snapback_kw[0]:,.0f} to 1,003 kW" in run.goal.statement
    assert "No event is needed" not in report(published)
    assert "No event is needed" in report(sites.publish(replace(AFTER_AN_EVENT, yesterday=False)))


def test_the_chart_does_not_repeat_yesterdays_snapback_in_the_next_morning(sites, monkeypatch):
    drawn, draw = [], charts.load_chart
    monkeypatch.setattr(charts, "load_chart", lambda run, kw: drawn.append(kw) or draw(run, kw))
    published = sites.publish(Terms(MORNING_PEAK, yesterday=True))
    np.testing.assert_allclose(drawn[0], published.load_kw.sum())


def test_a_change_in_yesterdays_event_puts_the_day_out_of_date(tmp_path):
    site = Site(tmp_path, MORNING_PEAK)
    site.publish(AFTER_AN_EVENT)
    assert is_up_to_date(site.fleet.settings, site.date)
    pd.read_csv(tmp_path / "events.csv").assign(offset_f=2).to_csv(tmp_path / "events.csv", index=False)
    assert not is_up_to_date(site.fleet.settings, site.date)


def test_a_feeder_that_peaks_before_noon_is_reported_as_relieved(sites):
    published = sites.publish(Terms(MORNING_PEAK, feeders="AB", limits={"A": 0.95}))
    (feeder,) = published.run.binding_feeders
    planned_kw = published.on("A", published.load_kw - published.saved_kwh)[:24]
    assert published.on("A", published.load_kw)[:24].argmax() < 12
    assert feeder.planned_peak_kw == pytest.approx(planned_kw.max())
    assert feeder.planned_peak_kw < feeder.limit_kw < feeder.usual_peak_kw
    assert not feeder.over
    assert not published.overload_warnings


def test_the_next_morning_counts_only_for_what_the_plan_adds_over_the_limit():
    usual_kw, saved_kwh = np.full(36, 50.0), np.zeros(36)
    usual_kw[24:28], saved_kwh[24:28] = (120, 120, 98, 90), (-0.1, -3, -4, -4)
    load_kw = attributable_load(usual_kw, saved_kwh, 100, 0.5)
    assert load_kw.tolist() == [50] * 24 + [-np.inf, 103, 102] + [-np.inf] * 9


def test_a_plan_that_only_relieves_feeders_promises_the_hours_of_its_setbacks(sites):
    contract = {"precondition_f": 2, "allowed_hours": list(range(16, 22))}
    published = sites.publish(Terms(feeders="AB", limits={"A": 0.75}, contract=contract))
    run, hours = published.run, published.setback_hours
    promised_kwh = published.saved_kwh[hours].to_numpy().sum()
    assert pd.to_datetime(published.dispatch["start"]).dt.hour.min() < hours[0]
    assert run.event_hours == hours
    assert run.in_event_hours(run.plans["dispatch"].expected_kwh) == pytest.approx(promised_kwh)
    assert f"Expect {figure_text(promised_kwh)} kWh in the hours of its setbacks" in outlook(run)
    assert f"hours of its setbacks <strong>{figure_text(promised_kwh)} kWh" in report(published)


@pytest.mark.parametrize("schedules", [1, 2])
def test_an_overloaded_feeder_gets_a_schedule_before_a_goal_at_other_hours(sites, schedules):
    terms = Terms(window=(12, 14), goal_kw=3, feeders="AB", limits={"A": 0.97})
    published = sites.publish(replace(terms, contract={"max_schedules": schedules}))
    run = published.run
    assert published.feeder_peak_kw("A") < published.limits_kw["A"]
    assert not published.overload_warnings
    assert run.cohorts == schedules
    assert (published.saved_kwh[12].sum() > 2) == (schedules == 2)
    assert schedules == 2 or "contract.max_schedules" in run.goal.statement


def test_a_single_schedule_is_long_enough_for_its_snapback_to_fit_under_the_limit(sites):
    terms = Terms(feeders="AAB", limits={"A": 0.9}, yesterday=True, contract={"max_schedules": 1})
    published = sites.publish(terms)
    assert published.feeder_peak_kw("A") < published.limits_kw["A"]


def test_a_goal_that_a_feeder_has_no_room_for_blames_the_feeder(sites):
    terms = Terms(window=(15, 17), goal_kw=4, contract={"allowed_hours": [15, 16]})
    assert sites.publish(terms).run.goal.within_reach
    assert (
        "but for the feeders' limits" in sites.publish(replace(terms, limits={"A": 1.001})).run.goal.statement
    )


@pytest.mark.parametrize(
    ("share", "contract", "cause"),
    [
        (0.9, {"max_homes": 1}, "allowed by contract.max_homes"),
        (0.8, {"max_schedules": 1}, "allowed by contract.max_schedules"),
        (0.9, {"allowed_hours": [6, 7]}, "hours that contract.allowed_hours leaves out"),
        (0.9, {"holdout": 0.95}, "held out by contract.holdout"),
        (0.85, {"max_events": 1}, "at a season limit"),
        (0.3, {"max_homes": 1, "holdout": 0.3}, "their homes cannot shed enough"),
    ],
)
def test_the_warning_about_a_feeder_names_what_keeps_it_over(sites, share, contract, cause):
    published = sites.publish(Terms(limits={"A": share}, yesterday=True, contract=contract))
    (warning,) = published.overload_warnings
    assert cause in warning
    assert f"at {figure_text(published.feeder_peak_kw('A'))} kW" in warning


def test_relief_does_not_raise_the_peak_of_a_feeder_that_it_cannot_save(sites):
    published = sites.publish(Terms(limits={"A": 0.5}, contract={"allowed_hours": list(range(12, 18))}))
    assert published.feeder_peak_kw("A") <= published.on("A", published.load_kw).max()


def test_a_cap_that_the_feeders_relief_passes_is_not_said_to_need_no_event(sites):
    terms = Terms(cut_kw=-0.1, system_peak=20, limits={"A": 0.93}, contract={"allowed_hours": [17, 18, 19]})
    published = sites.publish(terms)
    goal = published.run.goal
    assert goal.peak_kw == pytest.approx(1000 - published.saved_kwh[20].sum())
    assert (goal.within_reach, goal.short_hours) == (False, [20])
    assert "exceeded to relieve feeders" in goal.statement
    assert "The cap cannot be held" in report(published)


def test_a_stored_offer_keeps_to_the_feeders_or_says_that_its_run_has_none(sites):
    free = sites.publish(Terms()).run.offer
    published = sites.publish(Terms(limits={"A": 1.001}, contract={"allowed_hours": list(range(13, 17))}))
    run, store = published.run, Store(str(published.site.fleet.store))
    offer = offer_for(store, run.date, 13, 17)
    assert (offer, offer.feeders, free.feeders) == (run.offer, 1, 0)
    saved_kwh = np.array(offer.expected_kwh + offer.after_midnight_kwh)
    assert published.feeder_peak_kw("A", saved_kwh) <= published.limits_kw["A"]

    (published.folder / "feeders.parquet").unlink()
    manifest = run.model_dump_json(exclude={"offer": {"feeders"}, "event_hours": True})
    (published.folder / "manifest.json").write_text(manifest)
    earlier = offer_for(store, run.date, 13, 17)
    assert earlier.expected_kw > 2 * offer.expected_kw
    assert "Feeders' limits are left out" in earlier.basis
