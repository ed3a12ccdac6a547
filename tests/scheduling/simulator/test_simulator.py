import numpy as np
import pytest

from scheduling.simulator import Change, simulate_homes, simulate_weather
from scheduling.simulator.building import Building, run_thermostat

YEAR = np.arange("2024-08-28T07", "2025-08-28T07", dtype="datetime64[h]")
WEATHER = simulate_weather(YEAR[-24 * 30 :], seed=0)
HOUSE = Building(0.2, 1.6, 0.7, 4.0, cooling_kw=10.0, heating_kw=10.0, rated_cop=3.0)


def steady_kwh(building, outdoor_f, gains_kw):
    hours = np.ones(600)
    return run_thermostat(building, outdoor_f * hours, gains_kw * hours, 68 * hours, 76 * hours)[100:].mean()


@pytest.mark.parametrize(
    ("outdoor_f", "kwh"), [(91, (0.2 * 15 + 1) / 3), (53, -(0.2 * 15 - 1) / 3), (67, 0), (140, 10 / 3 * 1.4)]
)
def test_steady_load_balances_the_heat_flows_up_to_capacity(outdoor_f, kwh):
    assert steady_kwh(HOUSE, outdoor_f, 1.0) == pytest.approx(kwh, rel=0.09 if outdoor_f == 140 else 0.04)


def test_the_climate_has_hot_summers_cool_winters_and_a_hot_last_day():
    year = simulate_weather(YEAR, seed=3)
    month = YEAR.astype("datetime64[M]").astype(int) % 12 + 1
    assert 42 < year.temp_f[0, month == 1].mean() < 54
    assert 79 < year.temp_f[0, month == 7].mean() < 89
    assert year.temp_f[0, -24:].max() > 93
    assert (year.clock_hour[-1], year.weekday[-1]) == (23, 2)
    assert not year.sun[year.clock_hour == 2].any()


def test_a_home_depends_on_its_seed_and_number_alone():
    fleet = simulate_homes(0, 6, WEATHER, 1)
    np.testing.assert_array_equal(simulate_homes(4, 2, WEATHER, 1).kwh, fleet.kwh[4:])
    assert not np.array_equal(simulate_homes(0, 6, WEATHER, 2).kwh, fleet.kwh, equal_nan=True)


def test_the_fleet_has_gaps_exports_and_homes_without_hvac():
    homes = simulate_homes(0, 200, WEATHER, 0)
    assert 0.001 < np.isnan(homes.kwh).mean() < 0.02
    np.testing.assert_array_equal(np.nanmin(homes.kwh, axis=1) < 0, homes.has_solar)
    np.testing.assert_array_equal(homes.hvac_kwh.any(axis=1), homes.has_hvac)
    assert 0.7 < homes.has_hvac.mean() < 0.95


def test_a_lasting_setback_delivers_the_true_response():
    usual = simulate_homes(0, 30, WEATHER, 0)
    set_back = simulate_homes(0, 30, WEATHER, 0, offset_f=np.full(usual.kwh.shape, 5.0))
    assert np.nanmean(usual.kwh - set_back.kwh) == pytest.approx(5 * usual.response.mean(), rel=0.02)


def test_a_short_setback_sheds_more_than_a_lasting_one_and_then_snaps_back():
    usual = simulate_homes(0, 100, WEATHER, 0)
    offset_f = np.zeros(usual.kwh.shape)
    offset_f[:, -9:-7] = 3
    saved = (usual.hvac_kwh - simulate_homes(0, 100, WEATHER, 0, offset_f=offset_f).hvac_kwh).mean(axis=0)
    assert not saved[:-9].any()
    assert saved[-9] > 2 * 3 * usual.response[:, -9].mean()
    assert -saved[-9:-7].sum() < saved[-7:].sum() < -0.3 * saved[-9:-7].sum()


def test_hours_with_a_gap_and_offsets_of_another_shape_are_refused():
    with pytest.raises(ValueError, match="consecutive"):
        simulate_weather(YEAR[::2], seed=0)
    with pytest.raises(ValueError, match="offset_f has shape"):
        simulate_homes(0, 2, WEATHER, 0, offset_f=np.zeros((2, 24)))


@pytest.mark.parametrize("kind", ["solar", "car", "empty", "hvac off", "outage", "dead meter"])
def test_a_change_touches_only_its_home_and_hours(kind):
    usual = simulate_homes(3, 2, WEATHER, 1)
    homes = simulate_homes(3, 2, WEATHER, 1, changes={4: [Change(kind, 240, 480)]})
    during = np.zeros(usual.kwh.shape, bool)
    during[1, 240:480] = True
    for name in ("kwh", "hvac_kwh", "response"):
        np.testing.assert_array_equal(getattr(homes, name)[~during], getattr(usual, name)[~during])

    read = during & ~np.isnan(usual.kwh)
    kwh, added = homes.kwh[read], (homes.kwh - usual.kwh)[read]
    assert {
        "solar": added.max() == 0 and added.min() < -2 and homes.has_solar[1],
        "car": added.min() == 0 and added.max() > 3,
        "empty": 0.05 < kwh.min() < kwh.max() < 0.6,
        "hvac off": np.allclose(added, -usual.hvac_kwh[read], atol=0.002),
        "outage": not kwh.any(),
        "dead meter": 0 < kwh.std() < 0.03,
    }[kind]
    still_runs = kind in ("solar", "car", "dead meter")
    assert homes.hvac_kwh[during].any() == homes.response[during].any() == still_runs


def test_an_unknown_change_is_refused():
    with pytest.raises(ValueError, match="must be one of solar, car"):
        Change("pool", 0)
