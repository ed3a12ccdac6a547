"""The building model: a simulation of how a setback makes a home depart from its usual day.

x, y and z are how far its air, walls and slab have moved in the direction of the setback, in °F. s is the
heat that its equipment no longer has to move, per unit of the home's size:

    air dx/dt = s - leak x - mass (x - y) - slab (x - z)        y and z follow x        -spare <= s <= load

The thermostat picks s to bring x to the offset. Under a lasting offset y and z catch up, and s settles to
the steady response. While its equipment would have been idle, a home would have drifted from its setpoint
towards comfort. That slack is the only part of a setback that it need not recover.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduling.delivery.blocks import Blocks
from scheduling.delivery.dynamics import PRIOR, Dynamics, ResponseModel
from scheduling.delivery.homes import Equipment, Homes
from scheduling.problem import Floats, finite
from scheduling.threads import inner_kernel, kernel, over_homes

STEPS_PER_HOUR = 12
SLAB_HOURS = 24.0
# A home whose forecast load is under this may be idle. An idle one keeps this share of its slack each hour.
IDLE_F, SLACK_KEPT = 3.5, 0.9
# Thermostats lock the strips out above some 35 to 45 °F.
STRIPS_OFF_F, STRIPS_ON_F = 45.0, 35.0
# The steady response was measured over a step of about this size, so it includes resistance strips if they
# were running.
RESPONSE_STEP_F = 4.0


class Delivery(NamedTuple):
    """The (N, horizon) expected response, allowing for non-compliance, overrides and offline homes."""

    saved_kwh: NDArray[np.float32]
    """The reduction in load. It is negative during pre-conditioning and snapback."""
    indoor_f: NDArray[np.float32]
    """The change of indoor temperature."""


class _Hours(NamedTuple):
    """The model's coefficients for one home, each of shape (horizon,)."""

    load: Floats
    slack: Floats
    leak: Floats
    efficiency: Floats
    strips: Floats


def deliver(
    homes: Homes, offset_f: ArrayLike, model: ResponseModel = PRIOR, *, threads: int | None = None
) -> Delivery:
    """Return the homes' expected response to (N, tau) offsets, over the day and `AFTER_MIDNIGHT` hours.

    An offset moves the setpoint of the mode that the home is in, so the opposite sign pre-conditions.
    Offsets may also be given for the hours after midnight.
    """
    offset_f = finite("offset_f", offset_f)
    if offset_f.shape not in ((len(homes), homes.hours), (len(homes), homes.horizon)):
        raise ValueError(
            f"offset_f has shape {offset_f.shape}; give (homes, hours) = {homes.direction.shape}"
        )
    return deliver_under(homes, offset_f, [belief.dynamics for belief in model], threads)


def deliver_under(
    homes: Homes,
    offset_f: Floats,
    by_mode: list[Dynamics],
    threads: int | None,
    known: NDArray[np.bool_] | None = None,
) -> Delivery:
    """Return the response under these parameters. The (N,) `known` homes did just as `offset_f` says."""
    result = Delivery(*np.zeros((2, len(homes), homes.horizon), np.float32))
    offset_f = np.ascontiguousarray(offset_f)
    unknown = np.ones(len(homes), bool) if known is None else ~known
    modes = [
        (
            equipment._replace(impatience=equipment.impatience * unknown),
            dynamics,
            np.where(unknown, homes.compliance / (1 + dynamics.offline), 1.0),
        )
        for equipment, dynamics in zip(homes.modes, by_mode, strict=True)
    ]

    def work(first: int, last: int) -> None:
        for equipment, dynamics, reached in modes:
            _deliver(equipment, dynamics, homes.direction, reached, offset_f, first, last, result)

    over_homes(work, len(homes), threads)
    return result


@kernel
def _deliver(
    equipment: Equipment,
    dynamics: Dynamics,
    direction: NDArray[np.int8],
    reached: Floats,
    offset_f: Floats,
    first: int,
    last: int,
    result: Delivery,
) -> None:
    horizon, day = result.saved_kwh.shape[1], direction.shape[1]
    hours, asked, saved, indoor = (
        _empty_hours(horizon),
        np.zeros(horizon),
        np.empty(horizon),
        np.empty(horizon),
    )
    for i in range(first, last):
        start = horizon
        for t in range(offset_f.shape[1] - 1, -1, -1):
            asked[t] = equipment.sign * offset_f[i, t] * (direction[i, t % day] == equipment.sign)
            start = t if asked[t] else start
        if start == horizon or equipment.size[i] == 0:
            continue
        _fill_hours(equipment, i, dynamics, hours)
        obeying, rate = reached[i], dynamics.overrides * equipment.impatience[i]
        # Occupants may override at the start of any setback hour. The last pass is for those who never do.
        for until in range(start, horizon + 1):
            chance = obeying if until == horizon else obeying * _override_chance(rate, asked[until])
            if chance > 0:
                _follow(hours, dynamics, asked, start, until, saved, indoor)
                for t in range(start, horizon):
                    result.saved_kwh[i, t] += chance * equipment.size[i] * saved[t]
                    result.indoor_f[i, t] += chance * equipment.sign * indoor[t]
                obeying -= chance


@kernel
def tabulate(
    equipment: Equipment,
    dynamics: Dynamics,
    blocks: Blocks,
    first: int,
    last: int,
    table: NDArray[np.float32],
) -> None:
    """Fill the zeroed (N, K, horizon) `table` with each block's kWh saved, per unit of size and compliance.

    An overridden block saves the same as a shorter block, so the preceding blocks' simulations are reused.
    """
    horizon = table.shape[2]
    hours, asked, saved, indoor = (
        _empty_hours(horizon),
        np.empty(horizon),
        np.empty(horizon),
        np.empty(horizon),
    )
    given_up, obeying = np.empty(horizon), 0.0
    for i in range(first, last):
        _fill_hours(equipment, i, dynamics, hours)
        for k in range(len(blocks.start)):
            begin, start, stop = blocks.first[k], blocks.start[k], blocks.stop[k]
            if stop == start + 1:
                for t in range(horizon):
                    asked[t] = -blocks.precondition_f[k] if t < start else blocks.offset_f[k]
                    given_up[t] = saved[t] = 0.0
                obeying = 1 / (1 + dynamics.offline)
                if begin < start:
                    _follow(hours, dynamics, asked, begin, start, saved, indoor)
            chance = obeying * _override_chance(
                dynamics.overrides * equipment.impatience[i], blocks.offset_f[k]
            )
            obeying -= chance
            for t in range(begin, horizon):
                given_up[t] += chance * saved[t]
            _follow(hours, dynamics, asked, begin, stop, saved, indoor)
            for t in range(begin, horizon):
                table[i, k, t] = given_up[t] + obeying * saved[t]


@kernel
def _empty_hours(horizon: int) -> _Hours:
    return _Hours(
        np.empty(horizon), np.empty(horizon), np.empty(horizon), np.empty(horizon), np.empty(horizon)
    )


@inner_kernel
def _override_chance(rate: float, discomfort_f: float) -> float:
    return min(rate * max(discomfort_f, 0.0), 1.0)


@inner_kernel
def _fill_hours(equipment: Equipment, i: int, dynamics: Dynamics, hours: _Hours) -> None:
    slack, leak = 0.0, dynamics.leak_factor * equipment.leak[i]
    for t in range(len(hours.load)):
        hour = t % equipment.load_f.shape[1]
        temp_f = equipment.temp_f[i, hour]
        harsher_f = equipment.sign * (temp_f - equipment.usual_f[i])
        hours.efficiency[t] = np.exp(min(max(dynamics.efficiency_per_f * harsher_f, -1.0), 1.0))
        cold = min(max((STRIPS_OFF_F - temp_f) / (STRIPS_OFF_F - STRIPS_ON_F), 0.0), 1.0)
        hours.strips[t] = strips = dynamics.strips * cold * (equipment.sign < 0)
        electric = dynamics.load_factor * equipment.load_f[i, hour] / hours.efficiency[t]
        on_strips = max(electric - dynamics.compressor_f, 0.0)
        hours.load[t] = load = electric - on_strips * strips / (1 + strips)
        idle = max(1 - load / IDLE_F, 0.0) ** 2
        hours.slack[t] = slack = idle * (SLACK_KEPT * slack + dynamics.drift_f)
        share = min(on_strips / (RESPONSE_STEP_F * equipment.leak[i] + 1e-12), 1.0)
        hours.leak[t] = leak / (1 + strips * share)


@inner_kernel
def _follow(
    hours: _Hours, dynamics: Dynamics, asked: Floats, start: int, until: int, saved: Floats, indoor: Floats
) -> None:
    """Simulate one home from hour `start`, with the offsets `asked` obeyed up to hour `until`.

    Writes each hour's kWh saved per unit of size into `saved`, and its mean of x into `indoor`.
    """
    step = 1 / STEPS_PER_HOUR
    mass_moves, slab_moves = 1 - np.exp(-step / dynamics.mass_hours), step / SLAB_HOURS
    # The walls' coupling is averaged over a step, so that they gain exactly the heat that the air loses.
    mass = dynamics.mass_coupling * dynamics.mass_hours * mass_moves / step
    air, slab = dynamics.air_hours / step, dynamics.slab_coupling
    mass_left, slab_left = (1 - mass_moves) ** STEPS_PER_HOUR, (1 - slab_moves) ** STEPS_PER_HOUR
    mass_hourly, slab_hourly = mass * (1 - mass_left) * step / mass_moves, slab * (1 - slab_left) * SLAB_HOURS
    x, y, z, spare = 0.0, 0.0, 0.0, dynamics.spare_f
    for t in range(start, len(saved)):
        target, load, slack = asked[t] if t < until else 0.0, hours.load[t], hours.slack[t]
        steady, swing = hours.leak[t] * x, mass * abs(x - y) + slab * abs(x - z)
        if abs(x - target) < 1e-9 and swing - spare * (slack == 0) <= steady <= load - swing:
            # In most hours the thermostat holds its setpoint throughout, so the steps sum in closed form.
            spared, moved = steady + mass_hourly * (x - y) + slab_hourly * (x - z), x
            y, z = x - mass_left * (x - y), x - slab_left * (x - z)
        else:
            holding = air + hours.leak[t] + mass + slab
            per_holding, spared, moved = 1 / holding, 0.0, 0.0
            for _ in range(STEPS_PER_HOUR):
                stored = air * x + mass * y + slab * z
                s = holding * target - stored
                s = min(s, load) if s > 0 else max(min(s + holding * slack, 0.0), -spare)
                x = (stored + s) * per_holding
                y += mass_moves * (x - y)
                z += slab_moves * (x - z)
                spared += s * step
                moved += x * step
        beyond = load - dynamics.compressor_f
        off_strips = max(beyond, 0.0) - max(beyond - spared, 0.0)
        saved[t], indoor[t] = hours.efficiency[t] * (spared + hours.strips[t] * off_strips), moved
