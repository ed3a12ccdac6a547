"""The problem of giving each home at most one block, as tables that compiled code can take."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery.blocks import Blocks
from scheduling.delivery.building import tabulate
from scheduling.delivery.dynamics import SETBACK_SIGN, Dynamics, ResponseModel
from scheduling.delivery.homes import Equipment, Homes
from scheduling.delivery.plan.classes import classes_of
from scheduling.delivery.plan.goal import Goal
from scheduling.delivery.promise_band import relative_variance
from scheduling.menus.entries import OUT
from scheduling.problem import Floats, Integers
from scheduling.threads import inner_kernel, over_homes

MOST_CLASSES = 2048
MOST_CELLS = 80_000_000


class Shapes(NamedTuple):
    """The profiles of K blocks for C classes of home.

    saved: (C, K, horizon) the kWh saved per unit of size.
    risk: (C, K) the sum over hours of its square times the penalty on variance.
    """

    saved: NDArray[np.float32]
    risk: Floats


class Menu(NamedTuple):
    """The J options on offer. Option j is the block `block[j]` in the mode `mode[j]`.

    first: (J,) each option's first hour.
    hours: (J,) a bit mask of the hours that it covers.
    edges: the options of mode m run from edges[m] up to edges[m + 1].
    """

    mode: Integers
    block: Integers
    first: Integers
    hours: Integers
    degree_hours: Floats
    edges: Integers

    def take(self, options: Integers) -> "Menu":
        """Return the menu of just these options, which must be in ascending order."""
        mode, block, first, hours, degree_hours, edges = self
        kept = mode[options], block[options], first[options], hours[options], degree_hours[options]
        return Menu(*kept, np.searchsorted(options, edges))


class Members(NamedTuple):
    """The n homes that could be asked, sorted by class.

    row: (n,) each one's index among all homes.
    kind: (n, 2) its class in each mode, or OUT.
    size: (n, 2) its size in each mode times its compliance, in kW/°F.
    hours: (n, 2) a bit mask of its hours in each mode.
    variance_ratio: (n,) the variance of its reduction divided by the squared mean.
    degree_hours: (n,) its budget.
    reluctance: (n,) the factor on its comfort cost.
    """

    row: Integers
    kind: Integers
    size: Floats
    hours: Integers
    variance_ratio: Floats
    degree_hours: Floats
    reluctance: Floats

    def take(self, which: Integers) -> "Members":
        return Members._make(part[which] for part in self)


@dataclass(frozen=True, eq=False)
class Choices:
    """Minimise the goal's cost, plus the comfort cost `toll` per degree-hour and a `fee` per member asked.

    An answer is (n,) picks, each an option or OUT. In a sample, each member stands for `weight` homes.
    """

    shapes: Shapes
    menu: Menu
    members: Members
    goal: Goal
    toll: float
    fee: float
    max_homes: int
    threads: int | None
    weight: float = 1.0

    def __len__(self) -> int:
        return len(self.members.row)

    def sample(self, count: int) -> "Choices":
        """Return the problem for `count` members, evenly spaced in the order of class and size."""
        if count >= len(self):
            return self
        which = ((np.arange(count) + 0.5) * len(self) / count).astype(np.int64)
        return replace(self, members=self.members.take(which), weight=self.weight * len(self) / count)

    def saved_kwh(self, picks: Integers) -> NDArray[np.float32]:
        """Return the (asked, horizon) kWh saved by each member that is asked, in member order."""
        asked = np.flatnonzero(picks != OUT)
        mode, block = self.menu.mode[picks[asked]], self.menu.block[picks[asked]]
        saved: NDArray[np.float32] = self.shapes.saved[self.members.kind[asked, mode], block]
        saved *= self.members.size[asked, mode, None]
        return saved

    def moments(self, picks: Integers) -> tuple[Floats, Floats]:
        """(horizon,) mean and variance of the fleet's reduction, with homes taken as independent."""
        saved, variance_ratio = self.saved_kwh(picks), self.members.variance_ratio[picks != OUT]
        return saved.sum(axis=0, dtype=np.float64), np.einsum("i,it,it->t", variance_ratio, saved, saved)

    def charges(self, picks: Integers) -> float:
        """Return the sum of the picks' comfort costs and fees."""
        asked = picks != OUT
        degree_hours = self.menu.degree_hours[picks[asked]] * self.members.reluctance[asked]
        return float(self.toll * degree_hours.sum() + self.fee * asked.sum())

    def objective(self, picks: Integers) -> float:
        return self.goal.cost(*self.moments(picks)) + self.charges(picks)


@inner_kernel
def is_open(menu: Menu, j: int, members: Members, i: int) -> bool:
    """Whether option j is within member i's budget, and covers only hours in its mode."""
    stray_hours = menu.hours[j] & ~members.hours[i, menu.mode[j]]
    return bool((stray_hours == 0) & (menu.degree_hours[j] <= members.degree_hours[i]))


def tabulate_choices(
    homes: Homes,
    blocks: Blocks,
    model: ResponseModel,
    goal: Goal,
    degree_hours: Floats,
    reluctance: Floats,
    threads: int | None,
) -> tuple[Shapes, Menu, Members]:
    """Simulate every block for every class of home. `degree_hours` (N,) are the homes' budgets."""
    size = np.column_stack([mode.size * homes.compliance * (degree_hours > 0) for mode in homes.modes])
    most = min(MOST_CLASSES, MOST_CELLS // (len(blocks.start) * homes.horizon or 1))
    kind = np.full(size.shape, OUT)
    classes: list[Equipment] = []
    for mode in range(len(homes.modes)):
        rows = np.flatnonzero(size[:, mode])
        share = math.ceil(most * len(rows) / (int(np.count_nonzero(size)) or 1))
        means, found = classes_of(homes, mode, rows, share, threads)
        kind[rows, mode] = found + sum(len(earlier.size) for earlier in classes)
        classes.append(means)

    edges = np.cumsum([0, *(len(means.size) for means in classes)])
    saved = np.zeros((edges[-1], len(blocks.start), homes.horizon), np.float32)
    for mode, means in enumerate(classes):
        _tabulate(means, model[mode].dynamics, blocks, saved[edges[mode] : edges[mode + 1]], threads)
    risk = np.einsum("ckt,ckt,t->ck", saved, saved, goal.on_variance.astype(np.float32)).astype(float)

    bits = 1 << np.arange(homes.hours)
    hours = np.column_stack([np.einsum("it,t->i", homes.direction == sign, bits) for sign in SETBACK_SIGN])
    everyone = Members(
        np.arange(len(homes)),
        kind,
        size,
        hours * (size > 0),
        relative_variance(homes, model),
        degree_hours,
        reluctance,
    )
    order = np.lexsort((size.sum(axis=1), kind[:, 1], kind[:, 0]))
    return Shapes(saved, risk), _menu(blocks), everyone.take(order[size.sum(axis=1)[order] > 0])


def _tabulate(
    classes: Equipment, dynamics: Dynamics, blocks: Blocks, table: NDArray[np.float32], threads: int | None
) -> None:
    over_homes(
        lambda first, last: tabulate(classes, dynamics, blocks, first, last, table),
        len(table),
        threads,
        chunk=64,
    )


def _menu(blocks: Blocks) -> Menu:
    count = len(blocks.start)
    mode, block = np.divmod(np.arange(2 * count), count)
    hours = (1 << blocks.stop) - (1 << blocks.first)
    return Menu(
        mode, block, blocks.first[block], hours[block], blocks.degree_hours[block], count * np.arange(3)
    )
