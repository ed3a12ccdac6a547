"""Spoilt inputs, from the files to the plan and the settlement. TEST_EXAMPLES sets how many are random."""

import os

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.inputs.day import gather_inputs
from tasks.store.history.meter import MeterHistory
from tasks.store.history.parts import equal_shards
from tests.fleets import DAY
from tests.tasks.screening.troubles import EVENT, at, long, or_refusal, plan, random_fault, settle

CUTOFF = at(DAY, -24)
EVENT_DAY = slice(at(EVENT), at(EVENT, 23))


def assert_in_band(event, kwh):
    assert event.total.low_kwh < kwh < event.total.high_kwh


def assert_like(found, usual):
    assert found.load_kwh.sum() == pytest.approx(usual.load_kwh.reindex(found.load_kwh.index).sum(), rel=0.05)
    assert found.promised_kwh == pytest.approx(usual.promised_kwh, rel=0.1)
    assert found.degree_hours == pytest.approx(usual.degree_hours, rel=0.3)


def test_sound_inputs_lose_nothing(sound, clean):
    planned, event = clean
    assert planned.checks.doubts.empty
    assert planned.checks.bad_feed is None
    assert event.data_quality == []
    assert_in_band(event, sound.saved_kwh)


def test_an_error_code_is_left_out_until_it_is_overruled_or_corrected(sound, inputs, clean, tmp_path):
    inputs.kwh.loc[at(EVENT, 17), "000402"] = 4294967.295
    event = settle(inputs.write(tmp_path))
    assert_in_band(event, inputs.saved_kwh)
    assert "meter 000402, between 2025-08-20 17:00 and 2025-08-20 18:00" in event.warnings[0]
    assert "error code" in event.warnings[0]

    fleet = inputs.write(tmp_path, 'screening.overrule = [{ check = "impossible value", ids = ["000402"] }]')
    overruled = settle(fleet)
    assert overruled.total.delivered_kwh < -4e6
    assert overruled.made_from["settings"] != event.made_from["settings"]

    fleet = inputs.write(tmp_path)
    fleet.write("meter/corrected", long(sound.kwh.loc[EVENT_DAY, ["000402"]], "premise_id", "kwh"))
    assert settle(fleet).total == clean[1].total


def test_an_estimate_is_no_evidence_of_an_event(inputs, tmp_path):
    homes, fleet = list(inputs.events["premise_id"][::2]), inputs.write(tmp_path)
    usual = sum(inputs.kwh[homes].fillna(1).shift(24 * days) for days in range(1, 5))[EVENT_DAY] / 4
    long(usual, "premise_id", "kwh").assign(quality="Estimated").to_csv(tmp_path / "meter/e.csv", index=False)
    event = settle(fleet)
    assert_in_band(event, inputs.saved_kwh)
    assert [(row.check, row.ids) for row in event.data_quality] == [("estimated", 15)]
    assert "marked as estimates" in event.warnings[0]


@pytest.mark.parametrize(
    ("spoil", "cause"), [(lambda f: 0 * f + 71, "stuck"), (lambda f: (f - 32) / 1.8, "°C")]
)
def test_eleven_days_of_bad_weather(inputs, clean, uncalibrated, tmp_path, spoil, cause):
    days = slice(at(DAY, -12 * 24), None)
    inputs.weather.loc[days] = spoil(inputs.weather.loc[days])
    found = plan(fleet := inputs.write(tmp_path))
    assert_like(found, uncalibrated)
    assert cause in found.warnings
    assert cause in found.checks.bad_feed
    assert not set(found.findings["finding"]) - set(clean[0].findings["finding"])
    fleet.edit('inputs.forecast = "forecast.parquet"', "")
    with pytest.raises(InputError, match=rf"No sound weather.*{cause}.*screening\.overrule"):
        plan(fleet)


def test_a_few_forecast_hours_of_zero_are_bridged_and_more_are_refused(inputs, clean, tmp_path):
    inputs.forecast.loc[at(DAY, 16) : at(DAY, 18)] = 0
    found = plan(inputs.write(tmp_path))
    assert_like(found, clean[0])
    assert "forecast data for 2 stations" in found.warnings
    inputs.forecast.loc[at(DAY, 10) : at(DAY, 18)] = 0
    with pytest.raises(InputError, match=r"No sound weather.*exactly zero"):
        plan(inputs.write(tmp_path))


def test_meters_that_were_never_right_are_excluded_and_others_stand_in(inputs, clean, tmp_path):
    negative, counter = inputs.kwh.columns[10:20], inputs.kwh.columns[1]
    inputs.kwh[negative] *= -1
    inputs.kwh[counter] = inputs.kwh[counter].groupby(inputs.kwh.index.date).cumsum()
    found = plan(fleet := inputs.write(tmp_path))
    assert_like(found, clean[0])
    assert set(found.excluded[negative]) == {"doubtful readings (reversed sign)"}
    assert found.excluded[counter] == "doubtful readings (running total)"
    assert "11 premise(s) are excluded because" in found.warnings
    event = settle(fleet)
    assert_in_band(event, inputs.saved_kwh)
    assert event.unmeasured["doubtful readings"] == 11


def test_a_slip_that_is_older_than_the_recent_weeks_is_still_known(inputs, tmp_path):
    inputs.kwh.loc[at(DAY, -33 * 24) :, "000403"] *= 10
    assert plan(inputs.write(tmp_path)).excluded["000403"] == "doubtful readings (unit slip)"


def test_a_fleet_that_was_always_in_wh_is_refused(inputs, tmp_path):
    inputs.kwh *= 1000
    with pytest.raises(InputError, match=r"No premise can be planned.*impossible value.*screening\.overrule"):
        plan(inputs.write(tmp_path))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(lambda kwh: kwh.shift(5), "clocks look offset"), (lambda kwh: kwh * 10, "unit or multiplier")],
)
def test_a_fault_of_the_whole_history_is_named(inputs, tmp_path, spoil, cause):
    inputs.kwh = spoil(inputs.kwh)
    assert cause in plan(fleet := inputs.write(tmp_path)).warnings
    assert cause in " ".join(settle(fleet).warnings)


def test_ids_without_their_zeros_stop_the_run(sound, tmp_path):
    for name, step in (("premises", plan), ("premises", settle), ("events", plan), ("events", settle)):
        inputs = sound.copy()
        getattr(inputs, name)["premise_id"] = getattr(inputs, name)["premise_id"].astype(int)
        with pytest.raises(InputError, match=rf'inputs.{name} .*"401" and "000401".*as text'):
            step(inputs.write(tmp_path / name))


def test_a_meter_file_without_its_zeros_stops_the_run_until_it_is_sent_again(sound, inputs, tmp_path):
    last_day, inputs.kwh = sound.kwh[at(DAY, -48) :], sound.kwh[: at(DAY, -49)]
    fleet = inputs.write(tmp_path)
    fleet.write("meter/last", long(last_day.rename(columns=lambda name: name[3:]), "premise_id", "kwh"))
    with pytest.raises(InputError, match=r'some files of inputs.meter.*"401" and "000401"'):
        plan(fleet)
    fleet.write("meter/last", long(last_day, "premise_id", "kwh"))
    assert len(plan(fleet).load_kwh) > 35


def test_a_home_that_may_have_opted_out_is_not_asked(inputs, clean, tmp_path):
    home = clean[0].asked[0]
    added = pd.DataFrame({"premise_id": [home.lstrip("0")], "station_id": "valley", "available": "no"})
    inputs.premises = pd.concat([inputs.premises.assign(available="yes"), added])
    found = plan(inputs.write(tmp_path))
    assert home not in found.asked
    assert f'"{home}" and "{home.lstrip("0")}"' in found.warnings


@pytest.mark.parametrize("name", ["weather", "forecast"])
def test_a_station_in_another_case_stops_the_run(inputs, tmp_path, name):
    setattr(inputs, name, getattr(inputs, name).rename(columns={"valley": "Valley"}))
    with pytest.raises(InputError, match=rf'inputs.{name} .*"Valley" and "valley"'):
        gather_inputs(inputs.write(tmp_path).settings, DAY)


def test_a_feeder_without_its_zeros_stops_the_run(inputs, tmp_path):
    inputs.premises["feeder"] = np.resize(["007", "008", "009"], len(inputs.premises))
    (tmp_path / "feeders.csv").write_text("feeder,limit_kw\n7,50\n")
    with pytest.raises(InputError, match='"007" and "7"'):
        gather_inputs(inputs.write(tmp_path, 'inputs.feeders = "feeders.csv"').settings, DAY)


def test_a_cap_is_not_planned_on_a_bad_system_load(inputs, tmp_path):
    hours = pd.date_range(at(DAY, -72), periods=5 * 24, freq="h", name="timestamp")
    load = pd.Series(900 + 100 * np.sin(np.arange(len(hours)) * np.pi / 12), hours, name="load_kw")
    fleet = inputs.write(tmp_path, 'inputs.system_load = "load.csv"', "goal.cap_kw = 990")
    fleet.edit("goal.kwh", "# goal.kwh")
    load.mask(hours == at(DAY, 3), 9999).to_csv(tmp_path / "load.csv")
    np.testing.assert_allclose(gather_inputs(fleet.settings, DAY).system_kw, load[at(DAY) :][:36], rtol=0.01)
    load.mask(hours >= at(DAY), load / 1000).to_csv(tmp_path / "load.csv")
    with pytest.raises(InputError, match=r"system_load is unsound.*unit slip"):
        gather_inputs(fleet.settings, DAY)


def test_a_day_depends_neither_on_later_readings_nor_on_the_shards(inputs, tmp_path, monkeypatch):
    for seed in (9, 19, 23, 61):
        random_fault(inputs, np.random.default_rng(seed))
    first = plan(inputs.write(tmp_path / "first"))
    inputs.kwh.loc[CUTOFF:] *= 10
    inputs.weather.loc[at(DAY, -23) :] = 0
    monkeypatch.setattr(MeterHistory, "shards", lambda _: equal_shards(16))
    second = plan(inputs.write(tmp_path / "second"))
    assert first.checks.doubts["check"].nunique() >= 4
    pd.testing.assert_frame_equal(first.checks.doubts, second.checks.doubts)
    pd.testing.assert_series_equal(first.load_kwh, second.load_kwh, check_exact=True)


@pytest.mark.parametrize("seed", range(100, 100 + int(os.environ.get("TEST_EXAMPLES", "10"))))
def test_a_random_fault_changes_little_or_is_named(inputs, clean, uncalibrated, tmp_path, seed):
    print(random_fault(inputs, np.random.default_rng(seed)))
    fleet, (usual, usual_event) = inputs.write(tmp_path), clean
    found, event = or_refusal(plan, fleet), or_refusal(settle, fleet)
    if isinstance(found, InputError):
        assert "screening.overrule" in str(found)
    else:
        doubts = found.checks.doubts
        at_event = (doubts["start"] < at(EVENT, 20).timestamp()) & (doubts["end"] > at(EVENT, 16).timestamp())
        ids = set(doubts["id"][at_event])
        assert_like(found, uncalibrated if "*" in ids or ids >= set(inputs.weather) else usual)
        assert len(found.excluded) <= len(usual.excluded) or 'check "' in found.warnings
    if isinstance(event, InputError):
        assert 'check "' in str(event)
    elif event.total.delivered_kwh is None:
        assert "left out as doubtful" in event.statement()
        assert 'check "' in event.warnings[0]
    else:
        assert_in_band(event, usual_event.total.delivered_kwh)


@pytest.mark.parametrize(("factor", "said"), [(3, "far more than their forecast"), (0.2, "under half")])
def test_event_hours_that_no_setback_explains_are_named(inputs, clean, tmp_path, factor, said):
    inputs.kwh.loc[at(EVENT, 16) : at(EVENT, 19)] *= factor
    assert said in " ".join(settle(inputs.write(tmp_path)).warnings)
    assert "While set back" not in " ".join(clean[1].warnings)
