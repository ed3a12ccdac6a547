"""The operator's problem, its expected cost, and the plan that answers it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Choose efforts u, 0 <= u_it <= 1 and sum_t u_it <= budget_i, that minimise

        sum_t penalty_t [ (goal_t - sum_i mean_it u_it)^2 + sum_i variance_it u_it^2 ]

    mean, variance: (N, tau) moments of the kWh that a home sheds in an hour at full effort.
    goal: kWh to shed, one number or (tau,).
    penalty: cost of a squared kWh of mismatch, one number or (tau,).
    budget: hours at full effort, one number or (N,). A home with budget 0 is never asked.
    """

    mean: Floats
    variance: Floats
    goal: Floats
    penalty: Floats
    budget: Floats

    def __init__(
        self, mean: ArrayLike, variance: ArrayLike, goal: ArrayLike, penalty: ArrayLike, budget: ArrayLike
    ) -> None:
        mean, variance = non_negative("mean", mean), non_negative("variance", variance)
        _check_moments(mean, variance)
        homes, hours = mean.shape
        object.__setattr__(self, "mean", mean)
        object.__setattr__(self, "variance", variance)
        object.__setattr__(self, "goal", one_per("hour", hours, "goal", goal))
        object.__setattr__(self, "penalty", one_per("hour", hours, "penalty", penalty))
        object.__setattr__(self, "budget", one_per("home", homes, "budget", budget))

    @classmethod
    def from_response(
        cls,
        response_mean: ArrayLike,
        response_variance: ArrayLike,
        *,
        step_f: float,
        goal: ArrayLike,
        penalty: ArrayLike,
        budget: ArrayLike,
        compliance: ArrayLike = 1.0,
    ) -> "Problem":
        """Build the problem from the (N, tau) mean and variance of the response, in kWh/°F of either sign.

        step_f is the setback at full effort. compliance, one number or (N,), is the chance that a home
        does as it is asked; otherwise it sheds nothing.
        """
        check_positive("step_f", step_f)
        mean = np.abs(_numbers("response_mean", response_mean), order="C")
        variance = np.array(_numbers("response_variance", response_variance), order="C")
        _check_moments(mean, variance)
        _check_non_negative("response_mean", mean)
        _check_non_negative("response_variance", variance)
        chance = chances("compliance", compliance, len(mean))[:, None]
        if (chance < 1).any():
            variance += (1 - chance) * mean**2
        mean *= chance * step_f
        variance *= chance * step_f**2
        return cls(read_only(mean), read_only(variance), goal, penalty, budget)

    @property
    def homes(self) -> int:
        return int(self.mean.shape[0])

    @property
    def hours(self) -> int:
        return int(self.mean.shape[1])

    @cached_property
    def no_action_cost(self) -> float:
        """The cost of asking nobody."""
        return float(self.penalty @ self.goal**2)

    def reduction(self, effort: ArrayLike) -> Floats:
        """(tau,) expected kWh shed by the fleet under (N, tau) efforts."""
        reduction: Floats = np.einsum("it,it->t", self.mean, self._efforts(effort))
        return reduction

    def reduction_variance(self, effort: ArrayLike) -> Floats:
        """(tau,) variance of the kWh shed, with homes taken as independent."""
        effort = self._efforts(effort)
        variance: Floats = np.einsum("it,it,it->t", self.variance, effort, effort)
        return variance

    def cost(self, effort: ArrayLike) -> float:
        """The expected penalty of (N, tau) efforts."""
        mismatch = self.goal - self.reduction(effort)
        return float(self.penalty @ (mismatch**2 + self.reduction_variance(effort)))

    def _efforts(self, effort: ArrayLike) -> Floats:
        effort = _numbers("effort", effort)
        if effort.shape != self.mean.shape:
            raise ValueError(f"effort has shape {effort.shape}; give (homes, hours) = {self.mean.shape}")
        return effort


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule for every home, with its expected cost and a lower bound on that cost.

    effort: (N, tau), from 0 to 1 and within each home's budget.
    cost: the expected penalty, `Problem.cost(effort)`.
    lower_bound: no plan under the same rules costs less.
    solver: the solver or method that made the plan.
    prices: (tau,) what one more kWh of reduction is worth in each hour.
    """

    effort: Floats
    cost: float
    lower_bound: float
    solver: str
    prices: Floats

    @property
    def enrolled(self) -> int:
        """The number of homes asked for any effort."""
        return int(self.effort.any(axis=1).sum())

    def enrolled_above_half(self, budget: ArrayLike) -> int:
        """The number of homes asked for more than half of their budget (one number or one per home)."""
        budgets = one_per("home", len(self.effort), "budget", budget)
        return int((self.effort.sum(axis=1) > budgets / 2).sum())


def stake(problem: Problem, cost: float) -> float:
    """Return the smaller of `cost` and its saving over no action, or 0 if it saves nothing.

    Solvers measure their optimality gap against this, so that the gap is small next to both.
    """
    return max(min(cost, problem.no_action_cost - cost), 0.0)


def read_only(array: Floats) -> Floats:
    """Lock an array that nobody else holds, so that a Problem can share it instead of copying it."""
    array.flags.writeable = False
    return array


def non_negative(name: str, values: ArrayLike) -> Floats:
    """Return the values as a read-only, contiguous array. Refuse any that is negative or not finite."""
    array = _numbers(name, values)
    _check_non_negative(name, array)
    if array.flags.writeable or not (array.flags.c_contiguous and array.flags.owndata):
        array = read_only(np.array(array, order="C"))
    return array


def finite(name: str, values: ArrayLike) -> Floats:
    array = _numbers(name, values)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds {array[~np.isfinite(array)].flat[0]}; it must be finite")
    return array


def chances(name: str, values: ArrayLike, homes: int) -> Floats:
    """Return (homes,) probabilities from one number or one per home. Refuse any outside 0 to 1."""
    chance = one_per("home", homes, name, values)
    if (chance > 1).any():
        raise ValueError(f"{name} is a chance from 0 to 1, not {chance.max():g}")
    return chance


def check_positive(name: str, value: float) -> None:
    if not 0 < value < np.inf:
        raise ValueError(f"{name} must be a number above 0, not {value!r}")


def check_count(name: str, value: int | None, *, least: int) -> None:
    """Refuse anything but None or a whole number from `least` up."""
    if value is not None and not (isinstance(value, int | np.integer) and value >= least):
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers, in rows of equal length: {error}") from error


def _check_non_negative(name: str, array: Floats) -> None:
    if array.size and not (array.min() >= 0 and array.max() < np.inf):
        index = np.argwhere(~((array >= 0) & (array < np.inf)))[0]
        place = f"{name}{index.tolist()}" if array.ndim else name
        raise ValueError(f"{place} is {array[tuple(index)]:g}; it must be finite and not negative")


def _check_moments(mean: Floats, variance: Floats) -> None:
    if mean.ndim != 2 or mean.size == 0:
        raise ValueError(f"mean has shape {mean.shape}; give (homes, hours), with at least one of each")
    if variance.shape != mean.shape:
        raise ValueError(f"variance has shape {variance.shape}; give the shape of mean, {mean.shape}")


def one_per(thing: str, count: int, name: str, values: ArrayLike) -> Floats:
    array = non_negative(name, values)
    if array.ndim == 0:
        return read_only(np.full(count, array))
    if array.shape != (count,):
        raise ValueError(f"{name} has shape {array.shape}; give one number, or one per {thing} ({count})")
    return array
