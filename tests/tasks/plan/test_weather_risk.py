"""The margins and bands of a day that is planned on a forecast."""

from dataclasses import replace

import numpy as np

from scheduling.forecast_error import ForecastError
from tasks.inputs.day import gather_inputs
from tasks.plan.offers import offer_for
from tasks.plan.pose import pose_problem
from tasks.plan.solve import solve_plan
from tasks.plan.weather_risk import weather_variance
from tasks.publish.exports import publish_day
from tests.tasks.plan.programmes import SUMMER, Terms

ERROR = ForecastError(rms_f=3, shared=0.4)


def planned(site, terms, error):
    site.configure(terms)
    inputs, day = gather_inputs(site.fleet.settings, site.date), site.forecasts[False]
    inputs = replace(inputs, weather=replace(inputs.weather, error=error))
    posed = pose_problem(inputs, day.fleet)
    return replace(
        day, inputs=inputs, posed=posed, attempts={"dispatch": solve_plan("dispatch", inputs, posed)}
    )


def test_the_variance_of_a_groups_load_is_that_of_drawn_errors(sites):
    fleet = sites[SUMMER].forecasts[False].fleet
    group, (station, names) = np.arange(24) % 3 - 1, fleet.premises["station_id"].factorize()
    covariance = 9 * (0.4 + 0.6 * np.eye(len(names)))
    errors_f = np.random.default_rng(0).multivariate_normal(np.zeros(len(names)), covariance, 20_000)[
        :, station
    ]
    response = fleet.cube["response"].sel(moment="mean", hour=17).to_numpy()
    drawn = [(errors_f @ (response * (group == n))).var() for n in range(3)]
    np.testing.assert_allclose(weather_variance(fleet, ERROR, group, 3)[:, 17], drawn, rtol=0.04)


def test_a_forecast_widens_bands_and_margins_and_lowers_the_firm_offer(sites):
    terms = Terms(cut_kw=2, feeders="AB", limits={"A": 0.97, "B": 2})
    days = [planned(sites[SUMMER], terms, error) for error in (None, ERROR)]
    exact, foretold = map(publish_day, days)
    margins = [day.posed.feeder_loads.feeders.margin_kwh.max() for day in days]
    assert margins[1] > margins[0]
    assert days[0].posed.cap_margin_kw == 0 < days[1].posed.cap_margin_kw <= 1
    assert foretold.goal.peak_kw <= foretold.cap_kw - 0.8 * days[1].posed.cap_margin_kw
    assert any("under the cap" in note for note in foretold.notes)
    assert foretold.hours.load_high_kwh[17] > exact.hours.load_high_kwh[17]

    exact, foretold = (
        publish_day(planned(sites[SUMMER], Terms(goal_kw=4), error)) for error in (None, ERROR)
    )
    assert foretold.offer.firm_kw < exact.offer.firm_kw
    assert foretold.offer.expected_kw == exact.offer.expected_kw
    assert (
        offer_for(days[0].inputs.store, SUMMER, foretold.offer.start.hour, foretold.offer.end.hour)
        == foretold.offer
    )
