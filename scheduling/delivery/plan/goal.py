"""What a reduction is worth: the goal, and the penalties for falling short of it and for passing it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scheduling.delivery.homes import Homes
from scheduling.problem import Floats, finite, non_negative


class Goal(NamedTuple):
    """The reduction wanted, and the penalties for missing it. Each array is (horizon,).

    An hour costs its squared mismatch in kWh times `below` if it falls short, or `above` if it overshoots.
    """

    kwh: Floats
    below: Floats
    above: Floats

    @classmethod
    def of(cls, homes: Homes, kwh: ArrayLike, penalty: ArrayLike, overshoot: float = 1.0) -> "Goal":
        """Build a goal over the horizon from one number or hourly values.

        Unless they are given, the hours after midnight have no goal, and repeat the morning's penalty.
        """
        if not 0 <= overshoot < np.inf:
            raise ValueError(f"overshoot must be a number, 0 or more, not {overshoot!r}")
        kwh, penalty = _by_hour("goal", finite("goal", kwh), homes), non_negative("penalty", penalty)
        penalty = np.resize(_by_hour("penalty", penalty, homes), homes.horizon)
        return cls(np.pad(kwh, (0, homes.horizon - len(kwh))), penalty, overshoot * penalty)

    @property
    def on_variance(self) -> Floats:
        """The penalty on the reduction's variance, half of which falls on either side."""
        return (self.below + self.above) / 2

    @property
    def no_action_cost(self) -> float:
        return self.cost(np.zeros(len(self.kwh)))

    def cost(self, reduction_kwh: Floats, variance: Floats | float = 0.0) -> float:
        gap = self.kwh - reduction_kwh
        return float((np.where(gap > 0, self.below, self.above) * gap**2 + self.on_variance * variance).sum())


def _by_hour(name: str, values: Floats, homes: Homes) -> Floats:
    if values.shape not in ((), (homes.hours,), (homes.horizon,)):
        raise ValueError(f"{name} has shape {values.shape}; give one number, or one per hour ({homes.hours})")
    return values if values.ndim else np.full(homes.hours, values)
