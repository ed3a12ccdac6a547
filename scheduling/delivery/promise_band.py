"""The band around a promise. It is set by uncertainty in the parameters that all homes share."""

import numpy as np

from scheduling.delivery.building import deliver_under
from scheduling.delivery.dynamics import ResponseModel
from scheduling.delivery.homes import Homes
from scheduling.problem import Floats
from scheduling.threads import over_each

DRAWS = 200
SAMPLE_HOMES = 600
BAND = (0.1, 0.9)
# The model's structural error in one hour, as a share of that hour's reduction. Calibration cannot remove it.
HOURLY_MODEL_SD = 0.07
# The standard deviation of a participating home's reduction, as a share of its expected reduction.
OWN_RELATIVE_SD = 0.6


def sample_asked(homes: Homes, offset_f: Floats, count: int) -> tuple[Homes, Floats, float]:
    """Return a sample of at most `count` asked homes, their offsets, and how many homes each stands for."""
    asked = np.flatnonzero(offset_f.any(axis=1))
    rows = np.sort(np.random.default_rng(0).permutation(asked)[:count])
    return homes.take(rows), offset_f[rows], len(asked) / max(len(rows), 1)


def possible_deliveries(
    homes: Homes,
    offset_f: Floats,
    model: ResponseModel,
    expected_kwh: Floats,
    variance: Floats,
    threads: int | None = None,
) -> Floats:
    """Return (DRAWS, horizon) equally likely reductions of the fleet, in kWh.

    `variance` (horizon,) is the variance of the fleet's reduction with homes taken as independent.
    """
    sample, sample_f, weight = sample_asked(homes, offset_f, SAMPLE_HOMES)
    median = [belief.dynamics for belief in model]
    drawn = map(list, zip(*(belief.draws(DRAWS) for belief in model), strict=True))
    usual, *totals = over_each(
        lambda by_mode: deliver_under(sample, sample_f, by_mode, 1).saved_kwh.sum(axis=0, dtype=np.float64),
        [median, *drawn],
        threads,
    )
    own = np.random.default_rng(0).standard_normal((DRAWS // 2, len(variance))) * np.hypot(
        np.sqrt(variance), HOURLY_MODEL_SD * expected_kwh
    )
    possible: Floats = expected_kwh + weight * (np.array(totals) - usual) + np.vstack([own, -own])
    return possible
