"""What the weather forecast's error adds to a promise's band."""

from dataclasses import replace

import numpy as np
import pytest

from scheduling.delivery import PRIOR, Belief, Homes, ResponseModel, deliver
from scheduling.delivery.promise_band import possible_deliveries
from scheduling.forecast_error import ForecastError
from tests.scheduling.delivery.made_up import HOUR

KNOWN = ResponseModel(*(Belief(own.mean, 1e-12 * np.eye(13), 1e-12 * np.eye(13)) for own in PRIOR))
SLOPE, OFFSET_F = np.linspace(0.05, 0.1, 24)[:, None], np.tile(-4.0 * ((HOUR >= 6) & (HOUR < 9)), (24, 1))


def spread(error, station=None):
    """The standard deviation of the first hour's reduction at 55 °F, as the band has it."""
    homes = replace(heated(55), station=station)
    return possible_deliveries(homes, OFFSET_F, KNOWN, np.zeros(36), np.zeros(36), 1, error)[:, 6].std()


def heated(temp_f):
    """Homes that heat in proportion below 62 °F."""
    temp_f = np.broadcast_to(temp_f, (24, 24))
    return Homes.from_forecast(-SLOPE * np.ones(24), SLOPE * np.maximum(62 - temp_f, 0), temp_f)


def test_the_band_is_as_wide_as_deliveries_under_the_weather_that_may_come():
    errors_f = np.random.default_rng(0).multivariate_normal(np.zeros(24), ForecastError().covariance(24), 400)
    delivered = [deliver(heated(55 + error_f), OFFSET_F).saved_kwh[:, 6].sum() for error_f in errors_f]
    assert spread(ForecastError()) == pytest.approx(np.std(delivered), rel=0.2)
    assert spread(None) < 1e-3 * np.std(delivered)


def test_stations_that_err_apart_partly_cancel():
    stations = np.arange(24) % 8
    assert spread(ForecastError(shared=1), stations) == pytest.approx(spread(ForecastError()), rel=0.15)
    assert spread(ForecastError(shared=0), stations) == pytest.approx(
        spread(ForecastError()) / 8**0.5, rel=0.2
    )
