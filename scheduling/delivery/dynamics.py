"""The building parameters that a whole fleet shares, and their prior distribution."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from scheduling.problem import Floats

COOLING, HEATING = 0, 1
MODES = ("cooling", "heating")
SETBACK_SIGN = (1, -1)
"""The direction in which a setback moves the setpoint, indexed by mode."""


class Dynamics(NamedTuple):
    """The building parameters that a fleet shares in one mode.

    Heat flows are in kW of the compressor's electricity per kW/°F of a home's size, and so in °F.
    """

    air_hours: float
    """The heat capacity of the air and furnishings."""
    mass_coupling: float
    mass_hours: float
    """How readily the walls take heat from the air, and how soon they follow it."""
    slab_coupling: float
    """How readily the slab takes heat from the air. It follows the air within about a day."""
    load_factor: float
    """The equipment's real load, as a multiple of the forecast `thermal`."""
    spare_f: float
    """The capacity that the equipment can add to its usual load when it recovers."""
    efficiency_per_f: float
    """How much more electricity the same heat takes for each degree of harsher weather."""
    compressor_f: float
    strips: float
    """In the cold, heat beyond the capacity `compressor_f` comes from strips and costs this share more."""
    offline: float
    """The odds that a home which would comply never hears of the event."""
    overrides: float
    """The chance that occupants end a setback, for each °F-hour of it."""
    leak_factor: float = 1.0
    """The saving that is never paid back, as a multiple of what the forecast `response` says."""
    drift_f: float = 0.4
    """How far a home drifts from its setpoint in an hour in which its equipment is idle."""


@dataclass(frozen=True, eq=False)
class Belief:
    """A prior or posterior: a normal distribution over the logarithms of `Dynamics`.

    `day_to_day` is the covariance of one day's departure from the usual parameters, which calibration does
    not narrow. `events` counts the events that it was calibrated on.
    """

    mean: Floats
    covariance: Floats
    day_to_day: Floats
    events: int = 0

    def __post_init__(self) -> None:
        # Earlier releases had fewer parameters. Those that are left out keep their defaults, as if known.
        object.__setattr__(self, "mean", np.append(self.mean, np.log(self.dynamics[len(self.mean) :])))
        for name in ("covariance", "day_to_day"):
            given = getattr(self, name)
            object.__setattr__(self, name, block_diag(given, 1e-12 * np.eye(len(self.mean) - len(given))))

    @property
    def dynamics(self) -> Dynamics:
        """The parameters at the distribution's median."""
        return dynamics_at(self.mean)

    def draws(self, count: int) -> list[Dynamics]:
        """Draw parameters for one day, with day-to-day variation. The draws are seeded, antithetic pairs."""
        rng, half = np.random.default_rng(0), count // 2
        spaced = [NormalDist().inv_cdf((n + 0.5) / half) for n in range(half)]
        normal = np.column_stack([rng.permutation(spaced) for _ in self.mean])
        steps = normal @ np.linalg.cholesky(self.covariance + self.day_to_day).T
        return [dynamics_at(self.mean + step) for step in (*steps, *-steps)]


class ResponseModel(NamedTuple):
    """The distribution of a fleet's building parameters, separately for cooling and heating."""

    cooling: Belief
    heating: Belief


def dynamics_at(logarithms: Floats) -> Dynamics:
    return Dynamics(*np.exp(logarithms).tolist())


def _covariance(size_sd: float, **own_sd: float) -> Floats:
    """Return a covariance of the log parameters, from each one's own standard deviation and `size_sd`.

    `size_sd` is the uncertainty in size, which moves the capacities and couplings together.
    """
    with_size = np.isin(Dynamics._fields, ("air_hours", "mass_coupling", "slab_coupling", "spare_f"))
    own = np.diag([own_sd.get(name, 0.0) ** 2 for name in Dynamics._fields])
    covariance: Floats = own + size_sd**2 * np.outer(with_size, with_size)
    return covariance


# Days differ mostly because the forecast of their load errs, and more so in winter.
_COOLING_DAYS = _covariance(0.04, load_factor=0.08, air_hours=0.04, spare_f=0.1)
_HEATING_DAYS = _covariance(
    0.07, load_factor=0.12, air_hours=0.05, spare_f=0.15, strips=0.15, compressor_f=0.08
)

# The medians lie between fits to light EnergyPlus houses and to the simulator's heavy ones. No measured event
# went into them, so the prior is wide enough for a fleet that sheds half or twice as much.
_COOLING_PRIOR = Dynamics(
    air_hours=2.9,
    mass_coupling=2.8,
    mass_hours=1.4,
    slab_coupling=1.2,
    load_factor=1.0,
    spare_f=20.0,
    efficiency_per_f=0.012,
    compressor_f=25.0,
    strips=0.8,
    offline=0.07,
    overrides=0.01,
    drift_f=0.25,
)
_HEATING_PRIOR = _COOLING_PRIOR._replace(
    air_hours=2.6,
    mass_hours=1.0,
    slab_coupling=0.85,
    load_factor=0.87,
    spare_f=60.0,
    efficiency_per_f=0.02,
    compressor_f=20.0,
    strips=0.6,
    leak_factor=1.25,
    drift_f=0.6,
)
# Most of the uncertainty is in size. One event says little about the other parameters, and a wider prior
# would let them fit its noise.
_PRIOR_COVARIANCE = _covariance(
    0.5,
    air_hours=0.25,
    mass_coupling=0.4,
    mass_hours=0.4,
    slab_coupling=0.45,
    load_factor=0.2,
    spare_f=0.45,
    efficiency_per_f=0.4,
    compressor_f=0.3,
    strips=0.4,
    offline=0.8,
    overrides=0.7,
    leak_factor=0.25,
    drift_f=0.7,
)
PRIOR = ResponseModel(
    Belief(np.log(_COOLING_PRIOR), _PRIOR_COVARIANCE, _COOLING_DAYS),
    Belief(np.log(_HEATING_PRIOR), _PRIOR_COVARIANCE, _HEATING_DAYS),
)
"""The response model before calibration on any measured event."""
