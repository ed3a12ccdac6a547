"""Each home's chance of being reached and its impatience, pooled across the fleet and learnt from events.

A thermostat is dead, flaky or working, and its occupants have one of a few levels of impatience. The shares
of those states are fitted to the whole fleet by expectation maximisation. Each home's own state is then
followed from event to event, and drifts back towards the fleet's, since thermostats fail and are mended.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery.dynamics import PRIOR, Belief, Dynamics, ResponseModel
from scheduling.delivery.measurement.reports import Status
from scheduling.delivery.measurement.turnout import (
    IMPATIENCE,
    IMPATIENCE_SHARES,
    Exposure,
    reported_likelihood,
)
from scheduling.problem import Floats, Integers

_Chances = NDArray[np.floating]

# How often a dead, a flaky and a working thermostat is reached, as a share of how often a working one is.
_REACH = np.array([0.01, 0.5, 1.0])
# The prior shares of those states, and the weight of this and the other priors in homes.
_USUAL_SHARES, _USUAL_IS_WORTH = np.array([0.05, 0.02, 0.93]), 30
_USUAL = PRIOR.cooling.dynamics
_MEMORY_DAYS = 240
_ROUNDS, _SAMPLE_HOMES = 40, 5000
# A home's impatience is the rate that gives its expected chance of lasting this many °F-hours.
_TYPICAL_F_HOURS = 8.0
# Reports that cover less than this share of an event's homes may be of the exceptions alone.
_COMPLETE_SHARE = 0.9
# If at least this many homes reported, and under this share kept to any of the setback, the event failed.
_FEWEST_FAILED, _FAILED_SHARE = 5, 0.25
# However many reports there are, the logarithms of the fleet's rates stay this uncertain.
_LEAST_SD = 0.1


class Turnout(NamedTuple):
    """The evidence that one event gives of the n homes that it asked.

    day: the event's day, as a count from any origin.
    home: (n,) each one's index among all homes.
    compliance: (n,) its stated chance of taking part.
    status, exposure: what it reported.
    metered: (n, 1 + levels) the result of `metered_likelihood`, or ones where that is not known.
    """

    day: int
    home: Integers
    compliance: Floats
    status: NDArray[np.int8]
    exposure: Exposure
    metered: _Chances

    @property
    def complete(self) -> bool:
        """Whether the reports speak for the fleet. Any others say something only of their own homes."""
        return bool((self.status != Status.UNKNOWN).mean() >= _COMPLETE_SHARE and not self.failed)

    @property
    def failed(self) -> bool:
        """Whether the reports say that the event hardly took place, which is no fault of any one home."""
        silent = self.status == Status.UNKNOWN
        kept = (silent | (self.status != Status.OFFLINE) & (self.exposure.kept > 0)).sum()
        return bool((~silent).sum() >= _FEWEST_FAILED and kept < _FAILED_SHARE * self.compliance.sum())


class Habits(NamedTuple):
    """What is expected of N homes. Each array is (N,).

    reach: the factor on a home's stated compliance.
    impatience: the factor on the fleet's rate of overrides.
    dead: the chance that its thermostat is never reached.
    """

    reach: Floats
    impatience: Floats
    dead: Floats


@dataclass(frozen=True, eq=False)
class Participation:
    """What the events show of who takes part.

    `now` is what is expected of all the homes next, and `stranger` of one that has never been asked. `before`
    has, for each of the `events`, what the earlier ones led one to expect of its homes. `prior` is the
    response model's, with the rates of being offline and of overriding that the reports show.
    """

    now: Habits
    stranger: Habits
    before: list[Habits]
    events: Sequence[Turnout]
    prior: ResponseModel


def learn_participation(events: Sequence[Turnout], homes: int) -> Participation:
    """Learn from `events`, in order of day. A home's report outranks its readings."""
    complete = [n for n, event in enumerate(events) if event.complete]
    reported = [events[n] for n in complete]
    overrides = _override_rate(reported, [np.ones(len(event.home)) for event in reported])[0]
    likelihoods = [_likelihood(event, overrides) for event in events]
    of_fleet = [
        own if event.complete or event.failed else event.metered
        for event, own in zip(events, likelihoods, strict=True)
    ]
    shares, levels = _fit_fleet(events, of_fleet, homes)
    fleet = np.outer(shares, IMPATIENCE_SHARES)
    states, before = np.tile(fleet.astype(np.float32), (homes, 1, 1)), []
    for n, (event, likelihood) in enumerate(zip(events, likelihoods, strict=True)):
        states += (1 - np.exp((events[max(n - 1, 0)].day - event.day) / _MEMORY_DAYS)) * (fleet - states)
        before.append(_habits(states[event.home], overrides))
        states[event.home] = _normalised(states[event.home] * _by_state(event, likelihood, levels[n]))

    level, offline_sd = _reached_share(reported, [before[n].reach for n in complete])
    # Odds of being offline cannot say that homes comply more than was stated, so their reach is raised.
    raised, offline = max(level / 0.99, 1), 1 / min(level, 0.99) - 1
    rates = {
        "offline": (offline, offline_sd),
        "overrides": _override_rate(reported, [before[n].impatience for n in complete]),
    }
    now, stranger, *before = (
        habits._replace(reach=raised * habits.reach)
        for habits in (_habits(states, overrides), _habits(fleet[None], overrides), *before)
    )
    prior = ResponseModel(*(_knowing(belief, rates) for belief in PRIOR)) if reported else PRIOR
    return Participation(now, stranger, before, events, prior)


def _likelihood(event: Turnout, overrides: float) -> _Chances:
    if event.failed:
        return np.broadcast_to(1.0, event.metered.shape)
    reported = reported_likelihood(event.status, event.exposure, overrides)
    return np.where(event.status[:, None] == Status.UNKNOWN, event.metered, reported).astype(np.float32)


def _fit_fleet(
    events: Sequence[Turnout], likelihoods: Sequence[_Chances], homes: int
) -> tuple[Floats, Floats]:
    """Return the shares of the thermostats' states, and the share of working ones that each event reached."""
    step = -(-homes // _SAMPLE_HOMES)
    kept = [event.home % step == 0 for event in events]
    sample = [
        (event._replace(home=event.home[rows] // step, compliance=event.compliance[rows]), likelihood[rows])
        for event, likelihood, rows in zip(events, likelihoods, kept, strict=True)
    ]
    usual = 1 / (1 + _USUAL.offline)
    shares, levels = _USUAL_SHARES, np.full(len(events), usual)
    for _ in range(_ROUNDS):
        states = np.tile(np.outer(shares, IMPATIENCE_SHARES), (-(-homes // step), 1, 1))
        chances = [_by_state(*own, level) for own, level in zip(sample, levels, strict=True)]
        for (event, _), chance in zip(sample, chances, strict=True):
            states[event.home] = _normalised(states[event.home] * chance)
        reached, expected = np.empty((2, len(events)))
        for n, ((event, likelihood), chance) in enumerate(zip(sample, chances, strict=True)):
            own = states[event.home]
            heard = _reach(event, levels[n])[..., None] * likelihood[:, None, 1:] / chance
            reached[n], expected[n] = (own * heard).sum(), event.compliance @ own.sum(axis=2) @ _REACH
        pooled = (reached.sum() + _USUAL_IS_WORTH * usual) / (expected.sum() + _USUAL_IS_WORTH)
        # One event's dead thermostats look like its offline ones, so its level leans on the others'.
        levels = (reached + _USUAL_IS_WORTH * pooled) / (expected + _USUAL_IS_WORTH)
        shares = (states.sum(axis=(0, 2)) + _USUAL_IS_WORTH * _USUAL_SHARES) / (len(states) + _USUAL_IS_WORTH)
    return shares, levels


def _reach(event: Turnout, level: float) -> Floats:
    """Return (n, states) the chance that each home is reached."""
    return np.outer(np.clip(level * event.compliance, 0.001, 0.99), _REACH)


def _by_state(event: Turnout, likelihood: _Chances, level: float) -> Floats:
    """Return (n, states, levels) the likelihood of each home's evidence."""
    reach = _reach(event, level)[..., None]
    return np.asarray((1 - reach) * likelihood[:, None, :1] + reach * likelihood[:, None, 1:])


def _normalised(states: Floats) -> Floats:
    return np.asarray(states / states.sum(axis=(1, 2), keepdims=True))


def _habits(states: _Chances, overrides: float) -> Habits:
    reached, dose = np.einsum("isl,s->il", states, _REACH), overrides * _TYPICAL_F_HOURS
    reach = reached.sum(axis=1)
    impatience = -np.log(reached @ np.exp(-dose * IMPATIENCE) / reach) / dose
    return Habits(reach, impatience, states[:, 0].sum(axis=1, dtype=np.float64))


def _reached_share(events: Sequence[Turnout], reach: Sequence[Floats]) -> tuple[float, float]:
    """Return the homes reported as reached over the number expected, and the log sd of the odds against."""
    reached, expected, missed = _USUAL_IS_WORTH / (1 + _USUAL.offline), float(_USUAL_IS_WORTH), 0
    for event, own in zip(events, reach, strict=True):
        offline = int((event.status == Status.OFFLINE).sum())
        reached += np.count_nonzero(event.status) - offline
        expected += (event.compliance * own)[event.status != Status.UNKNOWN].sum()
        missed += offline
    return reached / expected, (missed + 2) ** -0.5


def _override_rate(events: Sequence[Turnout], impatience: Sequence[Floats]) -> tuple[float, float]:
    """Return the reported overrides for each °F-hour at an impatience of 1, and the log sd of that rate."""
    overrides, at_risk = 2.0, 2 / _USUAL.overrides
    for event, own in zip(events, impatience, strict=True):
        reached = np.isin(event.status, (Status.TOOK_PART, Status.OPTED_OUT))
        overrides += event.exposure.opted_out.sum()
        at_risk += (own * event.exposure.until)[reached].sum()
    return overrides / at_risk, overrides**-0.5


def _knowing(belief: Belief, rates: dict[str, tuple[float, float]]) -> Belief:
    """Return `belief` with a new median and log sd for these parameters, which no other is tied to."""
    mean, covariance = belief.mean.copy(), belief.covariance.copy()
    for name, (median, sd) in rates.items():
        n = Dynamics._fields.index(name)
        mean[n], covariance[n, n] = np.log(median), max(sd, _LEAST_SD) ** 2
    return replace(belief, mean=mean, covariance=covariance)
