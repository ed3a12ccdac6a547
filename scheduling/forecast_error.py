"""How wrong a temperature forecast is likely to be."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class ForecastError:
    """The error that is left in a station's forecast temperatures once their bias is removed.

    It is an offset of the whole day plus a part that passes within hours. The defaults are those of
    day-ahead forecasts in general, and hold until past forecasts say otherwise.
    """

    days: int = 0
    """The number of days that it was learnt from."""
    rms_f: float = 3.0
    offset_share: float = 0.5
    """The share of the variance that is an offset of the whole day."""
    persistence: float = 0.8
    """The correlation of the passing part from one hour to the next."""
    shared: float = 0.7
    """The correlation of errors between stations."""

    def covariance(self, hours: int) -> Floats:
        """Return the (hours, hours) covariance in °F² of one station's error over consecutive hours."""
        apart = np.abs(np.arange(hours)[:, None] - np.arange(hours))
        passing = (1 - self.offset_share) * self.persistence**apart
        return np.asarray(self.rms_f**2 * (self.offset_share + passing))
