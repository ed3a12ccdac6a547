from dataclasses import replace

import numpy as np
import pytest

from scheduling.thermal import RECENT_HOURS, Conditions, fit_premise, sunshine_share
from scheduling.thermal.predict.recent import read_recent
from tests.scheduling.thermal.made_up import forecast_last_day, plain_home, weather

HOT = weather(70, mean_f=85, swing_f=4)
CLEAR = np.append(np.random.default_rng(0).uniform(0.2, 1, 69), 0.2).repeat(24)
GHI_W_M2 = 950 * CLEAR * np.maximum(np.cos(2 * np.pi * (HOT.clock_hour - 12) / 24), 0).round(9)
SUNLIT = replace(HOT, ghi_w_m2=GHI_W_M2)


@pytest.mark.parametrize("kwh_per_sun", [1.5, -4.0], ids=["windows", "panels"])
def test_a_cloudy_day_is_foreseen_only_with_its_sunshine(kwh_per_sun):
    kwh = plain_home(HOT, cooling=0.06) + kwh_per_sun * GHI_W_M2 / 1000
    seeing, blind = (
        abs((forecast_last_day(kwh, conditions).load[0, :, 0] - kwh[-24:])[8:17].mean())
        for conditions in (SUNLIT, HOT)
    )
    assert seeing < 0.35 * blind


@pytest.mark.parametrize("ghi_w_m2", [np.nan, 0.0, 9999.0])
def test_a_feed_without_sunshine_in_it_is_as_good_as_none(ghi_w_m2):
    kwh = plain_home(HOT, cooling=0.06) - 4 * GHI_W_M2 / 1000
    useless = replace(HOT, ghi_w_m2=np.full(len(HOT), ghi_w_m2))
    np.testing.assert_array_equal(forecast_last_day(kwh, useless).load, forecast_last_day(kwh, HOT).load)
    assert sunshine_share(useless) == 0


def test_the_share_known_is_of_the_hours_asked_for():
    history_only = replace(HOT, ghi_w_m2=np.append(GHI_W_M2[:-24], np.full(24, np.nan)))
    assert (sunshine_share(SUNLIT), sunshine_share(history_only, 24)) == (1, 0)
    assert 0.95 < sunshine_share(history_only) < 1


def only_lately(values, days):
    return np.where(np.arange(len(values)) >= len(values) - 24 * days, values, np.nan)


@pytest.mark.parametrize("days_of_temperatures", [20, 70])
def test_a_short_history_with_sunshine_throughout_lacks_none(days_of_temperatures):
    conditions = replace(
        HOT, temp_f=only_lately(HOT.temp_f, days_of_temperatures), ghi_w_m2=only_lately(GHI_W_M2, 20)
    )
    model = fit_premise(only_lately(plain_home(HOT, cooling=0.06), 20), conditions)
    assert model.record.sunshine_share == 1
    assert (sunshine_share(conditions) == 1) == (days_of_temperatures == 20)


def test_new_panels_follow_the_sunshine_of_a_short_history():
    last = slice(-RECENT_HOURS - 24, None)
    temp_f, ghi_w_m2 = only_lately(HOT.temp_f, 20), only_lately(GHI_W_M2, 20)
    conditions = Conditions(temp_f[last], HOT.clock_hour[last], HOT.weekday[last], ghi_w_m2[last])
    use_kwh = plain_home(HOT, cooling=0.06)
    generated_kwh = np.nan_to_num(only_lately(8 * GHI_W_M2 / 1000, 8))
    metered_kwh, usual_kwh = (kwh[last][:-24] for kwh in (only_lately(use_kwh - generated_kwh, 20), use_kwh))
    recent = read_recent(fit_premise(use_kwh, HOT), metered_kwh, conditions, usual_kwh, usual_kwh / 2)
    assert -recent.added_kwh[-24:].sum() == pytest.approx(generated_kwh[-24:].sum(), rel=0.1)


def test_sunshine_of_another_length_is_refused():
    with pytest.raises(ValueError, match="ghi_w_m2"):
        Conditions(HOT.temp_f, HOT.clock_hour, HOT.weekday, GHI_W_M2[1:])
