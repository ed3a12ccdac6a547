"""One building: air and thermal mass, warmed by sun and appliances, held by an on-off thermostat."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduling.threads import kernel

STEPS_PER_HOUR = 10
DEADBAND_F = 1.5


class Building(NamedTuple):
    """A building's parameters. Heat flows are thermal kW. Zero capacity means no such electric equipment."""

    envelope_kw_per_f: float
    mass_kw_per_f: float
    air_kwh_per_f: float
    mass_kwh_per_f: float
    cooling_kw: float
    heating_kw: float
    rated_cop: float


def draw_building(rng: np.random.Generator, *, cools: bool, heats: bool) -> Building:
    """Draw a detached house of about 1,700 ft², with equipment oversized as installers do."""
    size = rng.lognormal(0, 0.3)
    envelope = 0.17 * size * rng.lognormal(0, 0.25)
    oversize = rng.uniform(1.15, 1.6)
    return Building(
        envelope_kw_per_f=envelope,
        mass_kw_per_f=1.6 * size * rng.uniform(0.8, 1.2),
        air_kwh_per_f=0.7 * size,
        mass_kwh_per_f=4.0 * size * rng.uniform(0.7, 1.4),
        cooling_kw=cools * oversize * (30 * envelope + 3.0),
        heating_kw=heats * oversize * 42 * envelope,
        rated_cop=rng.uniform(2.6, 3.8),
    )


@kernel
def run_thermostat(
    building: Building,
    outdoor_f: NDArray[np.float64],
    gains_kw: NDArray[np.float64],
    heat_to_f: NDArray[np.float64],
    cool_to_f: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Return (T,) HVAC electricity in kWh, positive cooling and negative heating, from (T,) hourly inputs."""
    step_h = 1 / STEPS_PER_HOUR
    air_f_per_kw = step_h / building.air_kwh_per_f
    mass_f_per_kw = step_h / building.mass_kwh_per_f
    signed_kwh = np.zeros(outdoor_f.size)
    air_f = mass_f = min(max(outdoor_f[0] + 8, heat_to_f[0]), cool_to_f[0])
    cooling = heating = False
    for hour in range(outdoor_f.size):
        for _ in range(STEPS_PER_HOUR):
            cooling = air_f > cool_to_f[hour] + (-0.5 if cooling else 0.5) * DEADBAND_F
            heating = air_f < heat_to_f[hour] + (0.5 if heating else -0.5) * DEADBAND_F
            removed_kw = cooling * building.cooling_kw - heating * building.heating_kw
            # A heat pump works harder the further it lifts heat; it is rated at a lift of 15 °F.
            lift_f = outdoor_f[hour] - air_f if cooling else air_f - outdoor_f[hour]
            effort = max(1 + 0.012 * (lift_f - 15), 0.7)
            signed_kwh[hour] += removed_kw * effort * (step_h / building.rated_cop)

            to_mass_kw = building.mass_kw_per_f * (air_f - mass_f)
            leak_kw = building.envelope_kw_per_f * (outdoor_f[hour] - air_f)
            air_f += (leak_kw + 0.5 * gains_kw[hour] - to_mass_kw - removed_kw) * air_f_per_kw
            mass_f += (to_mass_kw + 0.5 * gains_kw[hour]) * mass_f_per_kw
    return signed_kwh
