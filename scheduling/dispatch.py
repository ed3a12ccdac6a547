"""The dispatch plan for a steady response: each home gets at most one block that the contract allows."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduling.menus.entries import OUT, Entries, Menus
from scheduling.menus.selection import Selection
from scheduling.menus.solve import refined
from scheduling.problem import Floats, Plan, Problem, check_count, check_positive

# Offsets are rounded to this many decimals, so that three steps of 0.9 °F are 2.7 °F and no more.
OFFSET_DECIMALS = 9

# No thermostat has finer steps, and the menu grows with their number.
FINEST_RESOLUTION_F = 0.05


@dataclass(frozen=True)
class Contract:
    """What a dispatch plan may ask.

    max_offset_f: the largest change of setpoint.
    max_hours: the longest block.
    resolution_f: offsets are whole multiples of this; 0.9 is half a degree Celsius.
    max_schedules: the most distinct blocks (start, length and signed offset) in the day's plan.
    max_homes: the most homes asked.
    cost_per_home: a home is asked only if it lowers the expected penalty by more than this.
    precondition_f, precondition_hours: the most pre-cooling or pre-heating before a block, and its longest
        time. Only `solve_delivery` can plan it.
    """

    max_offset_f: float = 4
    max_hours: int = 4
    resolution_f: float = 1.0
    max_schedules: int | None = None
    max_homes: int | None = None
    cost_per_home: float = 0.0
    precondition_f: float = 0.0
    precondition_hours: int = 1

    def __post_init__(self) -> None:
        check_positive("max_offset_f", self.max_offset_f)
        check_count("max_hours", self.max_hours, least=1)
        check_count("max_schedules", self.max_schedules, least=1)
        check_count("max_homes", self.max_homes, least=0)
        if not FINEST_RESOLUTION_F <= self.resolution_f <= self.max_offset_f:
            raise ValueError(
                f"resolution_f must be from {FINEST_RESOLUTION_F} up to max_offset_f "
                f"({self.max_offset_f:g}), not {self.resolution_f!r}"
            )
        if not 0 <= self.cost_per_home < math.inf:
            raise ValueError(f"cost_per_home must be a number, 0 or more, not {self.cost_per_home!r}")
        check_count("precondition_hours", self.precondition_hours, least=1)
        if self.precondition_f != 0 and not self.resolution_f <= self.precondition_f < math.inf:
            raise ValueError(
                f"precondition_f must be 0, or resolution_f ({self.resolution_f:g}) or more, not "
                f"{self.precondition_f!r}"
            )

    def offsets_f(self, step_f: float) -> Floats:
        """Return the unsigned offsets that may be asked, in °F. None exceeds `step_f`, the full effort."""
        check_positive("step_f", step_f)
        sizes_f = self._multiples_f(min(self.max_offset_f, step_f))
        if not len(sizes_f):
            raise ValueError(
                f"resolution_f ({self.resolution_f:g}) is above step_f ({step_f:g}), the setback at full "
                "effort, so no offset can be asked; lower the one or raise the other"
            )
        return sizes_f

    def preconditions_f(self, step_f: float) -> Floats:
        """Return the unsigned pre-conditioning offsets that may be asked, in °F. There may be none."""
        return self._multiples_f(min(self.precondition_f, self.max_offset_f, step_f))

    def _multiples_f(self, largest: float) -> Floats:
        steps = math.floor(round(largest / self.resolution_f, OFFSET_DECIMALS))
        return np.minimum(np.round(self.resolution_f * np.arange(1.0, steps + 1), OFFSET_DECIMALS), largest)


@dataclass(frozen=True, eq=False)
class DispatchPlan(Plan):
    """A plan with one block a home. `offset_f` (N,) is its change of setpoint, or 0 for no block.

    `cost` is the expected penalty alone. With a cost per home, `lower_bound` holds for the plans under
    the contract that ask no more homes than this one.
    """

    offset_f: Floats

    @property
    def direction(self) -> NDArray[np.int8]:
        """(N,) +1 where the setpoint is raised, -1 where it is lowered, 0 for a home left alone."""
        return np.sign(self.offset_f).astype(np.int8)


def solve_dispatch(
    problem: Problem,
    contract: Contract,
    *,
    step_f: float,
    direction: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    threads: int | None = None,
) -> DispatchPlan:
    """Give each home at most one of the blocks that the contract and its budget allow.

    step_f: the setback at full effort, so that effort = offset / step_f.
    direction: (N, tau) the sign of each response: positive where raising the setpoint sheds load (the
        default), negative where lowering does. A block never covers hours of both signs.
    allowed: (tau,) the hours that a block may cover; all by default.
    threads: one per core by default. The plan does not depend on it.
    """
    if contract.precondition_f:
        raise ValueError("a steady response has no pre-conditioning; plan it with solve_delivery")
    signs = _signs(problem, direction)
    entries, offsets_f = _blocks(contract, step_f, allowed_hours(problem.hours, allowed))
    raises, lowers = signs.max(axis=1) > 0, signs.min(axis=1) < 0
    half = len(offsets_f) // 2
    menus = Menus(
        entries, np.where(raises, 0, half), np.where(lowers, 2 * half, half), raises & lowers, signs
    )
    selection = Selection.of(
        problem,
        menus,
        max_homes=contract.max_homes,
        max_schedules=contract.max_schedules,
        cost_per_home=contract.cost_per_home,
        threads=threads,
    )
    plan, picks = refined(selection)
    offset_f = np.zeros(problem.homes)
    offset_f[picks != OUT] = offsets_f[picks[picks != OUT]]
    return DispatchPlan(plan.effort, plan.cost, plan.lower_bound, plan.solver, plan.prices, offset_f)


def _blocks(contract: Contract, step_f: float, allowed: NDArray[np.bool_]) -> tuple[Entries, Floats]:
    """Return every allowed block and its signed offset in °F, with those that raise the setpoint first.

    Short blocks come first and so win ties: nobody is held for an hour in which they shed nothing.
    """
    hours, sizes_f = len(allowed), contract.offsets_f(step_f)
    blocks = [
        (start, start + length, sign * size_f)
        for sign in (1, -1)
        for length in range(1, min(contract.max_hours, hours) + 1)
        for start in range(hours - length + 1)
        if allowed[start : start + length].all()
        for size_f in sizes_f
    ]
    start, stop, offsets_f = np.array(blocks).reshape(-1, 3).T
    height = np.abs(offsets_f) / step_f
    entries = Entries(
        first_run=np.arange(len(blocks) + 1),
        start=start.astype(np.uint32),
        stop=stop.astype(np.uint32),
        height=height,
        total=height * (stop - start),
        sign=np.sign(offsets_f).astype(np.int8),
    )
    return entries, offsets_f


def _signs(problem: Problem, direction: ArrayLike | None) -> NDArray[np.int8]:
    responds = problem.mean > 0
    if direction is None:
        return responds.astype(np.int8)
    direction = np.asarray(direction)
    if direction.shape != responds.shape:
        raise ValueError(f"direction has shape {direction.shape}; give (homes, hours) = {responds.shape}")
    signs = np.ascontiguousarray((direction > 0).astype(np.int8) - (direction < 0))
    unknown = responds & (signs == 0)
    if unknown.any():
        raise ValueError(
            f"direction{np.argwhere(unknown)[0].tolist()} has no sign, though the home responds in that "
            "hour; give +1 or -1 wherever the mean is above zero"
        )
    return signs


def allowed_hours(count: int, allowed: ArrayLike | None) -> NDArray[np.bool_]:
    hours = np.ones(count, bool) if allowed is None else np.asarray(allowed)
    if hours.shape != (count,) or not np.isin(hours, (0, 1)).all():
        raise ValueError(f"allowed must be True or False for each of the {count} hours")
    return hours.astype(bool)
