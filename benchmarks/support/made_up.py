"""Made-up forecasts for the solver benchmarks: any number of homes, with nothing to fit."""

import numpy as np

from scheduling import Problem
from scheduling.paper import AUTHORS_GOAL, AUTHORS_PENALTY
from scheduling.problem import Floats, read_only

PAPER_HOMES = 1493

# Multiples of the authors' goal, for every 1,493 homes.
GOALS = {"within reach": 1.0, "near capacity": 3.0, "beyond capacity": 10.0}


def made_up_problem(homes: int, goal: float = 1.0, seed: int = 0) -> Problem:
    """Homes of unequal size that respond most in the afternoon; one in five does not respond at all."""
    rng = np.random.default_rng(seed)
    mean, variance = np.empty((homes, 24)), np.empty((homes, 24))
    size = rng.lognormal(np.log(0.4), 0.5, homes) * (rng.random(homes) > 0.2)
    peak, noise = rng.normal(16, 2, homes), rng.uniform(0.3, 1.2, homes)
    for hour in range(24):
        shape = 0.3 + 0.7 * np.cos(np.pi * (hour - peak) / 24) ** 4
        mean[:, hour] = size * shape * rng.lognormal(0, 0.15, homes) * (rng.random(homes) > 0.05)
        variance[:, hour] = (mean[:, hour] * noise * rng.lognormal(0, 0.15, homes)) ** 2
    goal_kwh = AUTHORS_GOAL * goal * homes / PAPER_HOMES
    return Problem(read_only(mean), read_only(variance), goal_kwh, AUTHORS_PENALTY, budget=3)


def made_up_forecast(homes: int, stations: int = 50, seed: int = 0) -> tuple[Floats, Floats, Floats]:
    """(homes, 24) response, thermal load and temperature on a hot day. One home in ten does not cool."""
    rng = np.random.default_rng(seed)
    response, thermal, temp_f = np.empty((3, homes, 24))
    slope = rng.lognormal(np.log(0.07), 0.5, homes) * (rng.random(homes) > 0.1)
    balance_f, late = rng.normal(70, 4, homes), rng.normal(1, 1.2, homes)
    mean_f = rng.normal(86, 3, stations)[rng.integers(stations, size=homes)]
    for hour in range(24):
        temp_f[:, hour] = mean_f + 11 * np.cos(np.pi * (hour - 16) / 12)
        felt_f = mean_f + 11 * np.cos(np.pi * (hour - 16 - late) / 12)
        thermal[:, hour] = slope * np.maximum(felt_f - balance_f, 0) * rng.lognormal(0, 0.12, homes)
        response[:, hour] = np.minimum(slope * rng.lognormal(0, 0.1, homes), thermal[:, hour] / 5)
    return response, thermal, temp_f
