"""Each check finds its own fault, and what really happens to homes and weather passes."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from scheduling.simulator import TIMEZONE
from tasks.days import HOUR, Span
from tasks.screening.doubts import NAMES, Overruled
from tasks.screening.fleet import PANEL_HOMES, judge_fleet
from tasks.screening.ids import lookalikes
from tasks.screening.load import screen_load
from tasks.screening.meter import screen_meters
from tasks.screening.weather import odd_last_day, screen_temperatures
from tasks.settings.screening import Overrule

DAY_40, DAYS_40_TO_44 = slice(960, 984), slice(960, 1080)
NONE = Overruled()


def span_of(frame):
    return Span(int(frame.index[0].timestamp()), int(frame.index[-1].timestamp()) + HOUR)


def checks(kwh, zone=TIMEZONE, overruled=NONE):
    """The check that each reading fails, or "", from a frame with a column for each home."""
    values, span = kwh.to_numpy().T.copy(), span_of(kwh)
    neighbours = judge_fleet(values[:PANEL_HOMES], span, zone)
    flags = screen_meters(list(kwh), values, np.zeros(values.shape, bool), span, neighbours, overruled).flags
    return pd.DataFrame(NAMES[flags].T, kwh.index, kwh.columns)


@pytest.fixture
def kwh(sound):
    """The simulated readings, with noise in their gaps."""
    noise = np.random.default_rng(0).uniform(0.9, 1.1, sound.kwh.shape)
    return sound.kwh.fillna(sound.kwh.ffill().bfill() * noise)


def by_day(values):
    return values.groupby(values.index.date).cumsum()


@pytest.mark.parametrize(
    ("check", "hours", "spoil"),
    [
        ("impossible value", slice(977, 978), lambda own: 0 * own - 9999),
        ("spike", slice(977, 979), lambda own: 0 * own + 65 + np.arange(10)),
        ("reversed sign", slice(963, 964), lambda own: 0 * own - 1 - np.arange(10) / 10),
        ("reversed sign", DAYS_40_TO_44, lambda own: -own),
        ("error code", slice(977, 978), lambda own: 0 * own + 5),
        ("stuck", slice(976, 980), lambda own: 0 * own + own.max()),
        ("stuck", slice(974, 982), lambda own: 0 * own + own.iloc[0]),
        ("interpolated", slice(970, 982), lambda own: 0 * own + np.linspace(own.max(), own.max() + 1, 12)),
        ("zero", DAY_40, lambda own: 0 * own),
        ("dead meter", slice(965, 1010), lambda own: 0 * own),
        ("copied day", DAY_40, None),
        ("catch-up", DAYS_40_TO_44, lambda own: by_day(own).mul(own.index.hour == 23, axis=0)),
        ("running total", DAYS_40_TO_44, by_day),
        ("running total", slice(720, None), lambda own: own.cumsum()),
        ("unit slip", DAY_40, lambda own: own * 10),
        ("unit slip", DAY_40, lambda own: own * 4),
        ("unit slip", DAYS_40_TO_44, lambda own: own / 4),
        ("unit slip", slice(970, 1100), lambda own: own / 10),
        ("unit slip", slice(1300, None), lambda own: own * 1000),
    ],
)
def test_a_fault_of_some_meters(kwh, check, hours, spoil):
    homes = kwh.columns[kwh.min() > 0][:10]
    place = kwh.index[hours], homes
    kwh.loc[place] = kwh.shift(7 * 24).loc[place] if spoil is None else spoil(kwh.loc[place])
    found = checks(kwh)
    assert (found.loc[place] == check).mean().mean() > 0.8
    assert (found.drop(columns=homes) == "").all().all()


@pytest.mark.parametrize(
    ("check", "spoil"),
    [
        ("feed unit slip", lambda kwh: kwh * 4),
        ("feed unit slip", lambda kwh: kwh * 2),
        ("feed unit slip", lambda kwh: kwh / 2),
        ("feed unit slip", lambda kwh: kwh / 1000),
        ("clock shift", lambda kwh: kwh.shift(1)),
        ("clock shift", lambda kwh: kwh.shift(-7)),
    ],
)
def test_a_fault_of_a_whole_days_file(kwh, check, spoil):
    kwh.iloc[DAY_40] = spoil(kwh).iloc[DAY_40]
    found = checks(kwh)
    assert (found.iloc[DAY_40] == check).all().all()
    assert (found != "").all(axis=1).sum() <= 28


@pytest.mark.parametrize("value", [0, -1, 1, 12.345])
def test_a_value_that_most_homes_share_fails_in_all_of_them(kwh, value):
    kwh.iloc[977, :30] = value
    assert (checks(kwh).iloc[977] != "").tolist() == [True] * 30 + [False] * 10


@pytest.mark.parametrize("value", [9.999, 16.383])
def test_a_full_register_fails_in_a_home_that_seldom_uses_as_much(kwh, value):
    kwh.iloc[:, 1] += 17 * np.random.default_rng(0).random(len(kwh))
    kwh.iloc[977, :2] = value
    assert checks(kwh.iloc[:, :3]).iloc[977].tolist() == ["error code", "", ""]


@pytest.mark.parametrize("days", [[1], [7], [1, 2, 3, 4], [7, 14, 21]])
def test_a_few_hours_that_many_homes_take_from_earlier_days(kwh, days):
    kwh.iloc[976:980, :15] = (sum(kwh.shift(24 * n) for n in days) / len(days)).round(3).iloc[976:980, :15]
    found = checks(kwh) == "copied day"
    assert found.iloc[976:980, :15].mean().mean() > 0.9
    assert found.sum().sum() <= 61


def test_the_sound_homes_pass_when_most_are_in_wh(kwh):
    kwh.iloc[:, :25] *= 1000
    assert (checks(kwh) != "").mean().round(2).tolist() == [1] * 25 + [0] * 15


def test_one_of_three_homes_that_was_always_a_hundred_times_too_large(kwh):
    kwh.iloc[:, 0] *= 100
    assert (checks(kwh.iloc[:, :3]) != "").mean().tolist() == [1, 0, 0]


def test_a_reversed_sign_is_told_from_solar(kwh):
    sun = np.maximum(np.sin((kwh.index.hour.to_numpy() - 6) * np.pi / 12), 0)
    kwh = kwh.iloc[:, :12].sub(6 * sun, axis=0)
    kwh.iloc[DAYS_40_TO_44, :3] *= -1
    found = checks(kwh)
    assert (found.iloc[DAYS_40_TO_44, :3] == "reversed sign").all().all()
    assert (found != "").sum().sum() < 3 * 130


def test_a_catch_up_fails_but_an_ordinary_reading_after_a_gap_passes(kwh):
    kwh.iloc[984, :10] = kwh.iloc[972:985, :10].abs().sum()
    kwh.iloc[972:984, :20] = np.nan
    found = checks(kwh).iloc[984]
    assert found[:20].tolist() == ["catch-up"] * 10 + [""] * 10


def test_a_home_that_was_always_ten_times_too_large_is_unlike_its_neighbours(kwh):
    home = kwh.median().sort_values().index[-8]
    kwh[home] *= 10
    assert (checks(kwh)[home] == "unlike its neighbours").all()


def test_premises_that_are_all_far_larger_than_homes_pass(kwh):
    blocks = pd.DataFrame({name: 8 * kwh.iloc[:, n::3].sum(axis=1) for n, name in enumerate("abc")})
    assert blocks.max().min() > 200
    assert (checks(blocks) == "").all().all()


def test_what_really_happens_to_homes_passes(kwh):
    hour, later = kwh.index.hour.to_numpy(), np.arange(len(kwh)) >= 1000
    kwh.iloc[976:980] = 0.15 + kwh.iloc[976:980].abs() / 50  # a setback that stops all cooling
    kwh.iloc[980:982] += 14  # a snapback on heating strips
    kwh.iloc[1100:1200] *= 2.2  # a heat wave
    kwh.iloc[:, :10] += 11.5 * (later & (hour < 6))[:, None]  # new cars
    kwh.iloc[:, 10:20] -= 8 * (later * np.maximum(np.sin((hour - 6) * np.pi / 12), 0))[:, None]  # new panels
    kwh.iloc[700:706, :30] = 0  # an outage
    kwh.iloc[300:500, 30:] = np.random.default_rng(0).uniform(0.1, 0.2, (200, 10))  # empty homes
    assert (checks(kwh) != "").mean().mean() < 0.001


@pytest.mark.parametrize("step_kwh", [0.01, 0.1, 0.5])
def test_coarse_meters_that_read_alike_in_a_setback_pass(kwh, step_kwh):
    kwh.iloc[976:980] = 0.6 + kwh.iloc[976:980].abs() / 20
    found = checks(((kwh.abs() + 0.5) / step_kwh).round() * step_kwh) != ""
    assert found.mean().mean() < 0.005
    assert found.iloc[976:980].mean().mean() < 0.03


def test_a_home_that_is_admitted_is_still_checked_for_spikes(kwh):
    kwh.iloc[:, 0] *= -1
    kwh.iloc[977, 0] = 65.535
    found = checks(kwh, overruled=Overruled((Overrule(check="reversed sign"),), TIMEZONE)).iloc[:, 0]
    assert found[found != ""].to_dict() == {kwh.index[977]: "spike"}


def test_an_overrule_admits_only_its_check_ids_and_days(kwh):
    kwh.iloc[[977, 1001], :2] = 99.9
    date = kwh.index[977].date()
    rules = Overrule(check="spike", ids=(kwh.columns[0],), first=date, last=date), Overrule(check="stuck")
    found = checks(kwh, overruled=Overruled(rules, TIMEZONE))
    assert found.iloc[[977, 1001], :2].to_numpy().tolist() == [["", "spike"], ["spike", "spike"]]
    kwh.iloc[977, :2] = 2
    kwh.iloc[DAY_40] *= 4
    kwh.iloc[970, 5] = 65535
    found = (
        checks(kwh, overruled=Overruled((Overrule(check="feed unit slip"),), TIMEZONE)).iloc[DAY_40].stack()
    )
    assert found[found != ""].tolist() == ["impossible value"]
    assert (checks(kwh, overruled=Overruled((Overrule(),), TIMEZONE)) == "").all().all()
    with pytest.raises(ValueError, match="Swap"):
        Overrule(first=date, last=date - dt.timedelta(days=1))


@pytest.mark.parametrize(
    ("name", "zone"), [("swiss_measured", "Europe/Zurich"), ("fontana_wrong_weather", "America/Los_Angeles")]
)
def test_measured_fleets_lose_under_one_reading_in_a_thousand(shared, name, zone):
    rows = pd.read_parquet(shared / "data" / name / "meter.parquet")
    hourly = rows.groupby([rows["timestamp"].dt.floor("h"), "premise_id"], observed=True)["kwh"].sum()
    assert (checks(hourly.unstack().asfreq("h").astype(float), zone) != "").sum().sum() < 0.001 * len(hourly)


def weather_checks(weather, forecast_hours=0):
    span = span_of(weather)
    stations = {name: weather[name].to_numpy() for name in weather}
    kept, doubts = screen_temperatures(stations, span, NONE, span.end - forecast_hours * HOUR)
    return pd.DataFrame(kept, weather.index), set(zip(doubts["id"], doubts["check"], strict=True))


@pytest.mark.parametrize(
    ("check", "hours", "spoil"),
    [
        ("zero", slice(975, 990), lambda own: 0 * own + 32),
        ("stuck", DAY_40, lambda own: 0 * own + own.iloc[0]),
        ("stuck", slice(973, 979), lambda own: 0 * own + own.iloc[0] - 15),
        ("clock shift", DAY_40, lambda own: np.roll(own, 7)),
        ("spike", slice(970, 1000), lambda own: own + 28),
        ("unit slip", slice(None, 400), lambda own: (own - 32) / 1.8),
        ("unit slip", slice(400, None), lambda own: (own - 32) / 1.8),
        ("unit slip", DAYS_40_TO_44, lambda own: own * 1.8 + 32),
        ("copied day", slice(936, 984), lambda own: np.resize(own[:24], 48)),
        ("clock shift", DAYS_40_TO_44, lambda own: np.roll(own, 7)),
        ("unlike its neighbours", slice(960, 1200), lambda own: own + np.minimum(np.arange(240), 16)),
    ],
)
def test_a_fault_of_a_station(inputs, check, hours, spoil):
    weather = inputs.weather.assign(third=inputs.weather.mean(axis=1))
    weather.loc[weather.index[hours], "valley"] = spoil(weather["valley"].iloc[hours])
    kept, found = weather_checks(weather)
    assert found == {("valley", check)}
    assert ((kept - inputs.weather).abs()["valley"] > 10).sum() <= 12


def test_fronts_storms_and_heat_waves_pass(inputs):
    weather = inputs.weather
    weather.iloc[300:400] += 15 * np.sin(np.linspace(0, np.pi, 100))[:, None]
    weather.iloc[616:622] -= np.array([22, 20, 15, 10, 6, 3])[:, None]
    weather.iloc[975:] -= np.minimum(20 + 4 * np.arange(len(weather) - 975), 45)[:, None]
    kept, found = weather_checks(weather)
    assert not found
    pd.testing.assert_frame_equal(kept, weather, check_names=False)


def test_a_still_night_and_a_warm_wind_pass(inputs):
    winter = (inputs.weather[["valley"]] / 2 - 10).round()
    winter.iloc[498:515, 0] = winter.iloc[498, 0] + np.array([0, -1, *[-2] * 13, -1, 0])
    winter.iloc[515:] += winter.iloc[514, 0] - winter.iloc[515, 0]
    winter.iloc[-72:-48, 0] = np.maximum(winter.iloc[-73, 0] - 4 * np.arange(24), 12) + np.arange(24) % 3
    winter.iloc[-48:, 0] = np.append([37, 46], 52 + 4 * np.sin(np.arange(46) / 4))
    assert not weather_checks(winter, 60)[1]


def test_a_forecast_on_another_clock(inputs):
    weather = inputs.weather[["valley"]].copy()
    assert odd_last_day(weather["valley"].to_numpy()) == 0
    weather.iloc[-48:] = weather.shift(7).iloc[-48:]
    assert odd_last_day(weather["valley"].to_numpy()) in (6, 7, 8)
    assert weather_checks(weather, 48)[1] == {("valley", "clock shift")}


@pytest.mark.parametrize(
    ("check", "hours", "factor"),
    [("zero", slice(60, 84), 0), ("spike", slice(64, 66), 1.6), ("unit slip", slice(72, 96), 1000)],
)
def test_a_fault_of_the_system_load(check, hours, factor):
    true_kw = 1000 + 300 * np.sin(np.arange(120) * np.pi / 12 + 0.1)
    load_kw = true_kw.copy()
    load_kw[hours] *= factor
    kept_kw, doubts = screen_load("actual_kw", load_kw, Span(0, 120 * HOUR), NONE)
    assert doubts[["check", "start", "end"]].to_numpy().tolist() == [
        [check, hours.start * HOUR, hours.stop * HOUR]
    ]
    assert np.nanmax(np.abs(kept_kw - true_kw)) < 30


@pytest.mark.parametrize(
    ("damaged", "whole"),
    [
        ("401", "000401"),
        ("ab-7", "AB-7"),
        ("AB 7\xa0", "AB7"),
        ("AB7", "AB-7"),
        ("\ufeff401", "401"),
        ("401.0", "0401"),
        ("1,401", "1401"),
        ("4.01E+11", "400987654321"),
        ("4,00988E+11", "400987654321"),
        ("10443720001234500", "10443720001234567"),
    ],
)
def test_a_damaged_id_finds_its_twin_either_way(damaged, whole):
    others = ["4010", "AB-70", "410987654321", "10443720001244567", "x"]
    assert lookalikes([damaged], [whole, *others]) == [(damaged, whole)]
    assert lookalikes([whole, *others], [damaged]) == [(whole, damaged)]
