import numpy as np

from benchmarks.support.made_up import made_up_forecast
from scheduling.delivery import PRIOR, Belief, Homes, ResponseModel

HOUR = np.arange(24)


def hot_day(count, hours=24, seed=0, **options):
    return Homes.from_forecast(
        *(part[:, np.arange(hours) % 24] for part in made_up_forecast(count, seed=seed)), **options
    )


def cold_day(count, temp_f=25.0):
    response, thermal, warm_f = made_up_forecast(count)
    return Homes.from_forecast(-response, 1.5 * thermal[:, ::-1], temp_f + (warm_f - 86) / 2)


def window(first, stop, kwh, hours=24):
    inside = (np.arange(hours) >= first) & (np.arange(hours) < stop)
    return {"goal": kwh * inside, "penalty": np.where(inside, 0.2, 0.01)}


def model_with(**numbers):
    return ResponseModel(
        *(
            Belief(np.log(belief.dynamics._replace(**numbers)), belief.covariance, belief.day_to_day)
            for belief in PRIOR
        )
    )
