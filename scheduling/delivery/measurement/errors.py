"""What the errors of a load forecast are usually like, in one home and across a fleet.

A home's error in an hour is a sum of `Observed.drivers` times coefficients that the fleet shares, plus an
error of its own. The figures are those of days without an event on the referee's fleets.
"""

import numpy as np

from scheduling.problem import Floats

# The prior mean and standard deviation of the coefficient on each driver.
DRIVER_MEAN = np.array([0.0, 0.0, 0.0, 0.2, 0.1])
DRIVER_SD = np.array([0.05, 0.16, 0.05, 0.15, 0.1])
OWN_SPREAD = 1.2
"""The size of a home's own errors, in standard deviations of its forecast."""


def decaying(hours: int, lasting: float, keep: float) -> Floats:
    """Return an (hours, hours) correlation matrix that is `lasting * keep**lag` off the diagonal."""
    apart = np.abs(np.subtract.outer(np.arange(hours), np.arange(hours)))
    return np.where(apart == 0, 1.0, lasting * keep**apart)


def own_correlation(hours: int) -> Floats:
    return decaying(hours, 0.25, 0.9)


def shared_correlation(hours: int) -> Floats:
    """Return the (hours, hours) correlation of a driver's coefficients."""
    return 0.25 + 0.75 * decaying(hours, 0.9, 0.75)
