"""The problem of selecting one entry per home, with its limits."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scheduling.menus.entries import OUT, Menus
from scheduling.menus.gains import RELAXED, Fleet, best_entries, efforts_of, entry_gains
from scheduling.problem import Floats, Integers, Problem, check_count
from scheduling.threads import over_homes


@dataclass(frozen=True)
class Selection:
    """Minimise the expected penalty plus `cost_per_home` for each home asked.

    An answer is (N,) picks, each an entry or OUT, with at most `max_homes` homes asked and at most
    `max_schedules` distinct entries.
    """

    problem: Problem
    menus: Menus
    max_homes: int
    max_schedules: int
    cost_per_home: float
    threads: int | None

    @classmethod
    def of(
        cls,
        problem: Problem,
        menus: Menus,
        *,
        max_homes: int | None = None,
        max_schedules: int | None = None,
        cost_per_home: float = 0.0,
        threads: int | None = None,
    ) -> "Selection":
        """Build a selection. A limit of None becomes the number of homes, so that it never binds."""
        check_count("threads", threads, least=1)
        homes = problem.homes if max_homes is None else min(int(max_homes), problem.homes)
        schedules = problem.homes if max_schedules is None else min(int(max_schedules), problem.homes)
        return cls(problem, menus, homes, schedules, float(cost_per_home), threads)

    @cached_property
    def fleet(self) -> Fleet:
        problem, widest = self.problem, int((self.menus.last - self.menus.first).max())
        arrays = problem.mean, problem.variance, problem.goal, problem.penalty, problem.budget
        return Fleet(*arrays, self.menus, widest)

    def effort(self, picks: Integers) -> Floats:
        effort = np.zeros(self.problem.mean.shape)
        efforts_of(self.menus.entries, picks, effort)
        return effort

    def objective(self, picks: Integers) -> float:
        return self.problem.cost(self.effort(picks)) + self.cost_per_home * int((picks != OUT).sum())

    def best_at(self, prices: Floats, own: float) -> tuple[Integers, Floats]:
        """Each home's best entry at these prices, and its gain (see `entry_gains`)."""
        fleet, homes = self.fleet, self.problem.homes
        picks, gains = np.empty(homes, np.int64), np.empty(homes)
        over_homes(
            lambda first, last: best_entries(fleet, first, last, prices, own, picks, gains),
            homes,
            self.threads,
        )
        return picks, gains

    def open_entries(self, home: int, prices: Floats) -> tuple[Integers, Floats]:
        """The entries open to a home, and their gains in the relaxation at these prices."""
        sums, gains = np.empty((2, len(prices) + 1)), np.empty(self.fleet.widest)
        count = entry_gains(self.fleet, home, prices, RELAXED, sums, gains)
        slots = np.flatnonzero(np.isfinite(gains[:count]))
        return self.menus.first[home] + slots, gains[slots]

    def sample(self, homes: int) -> "Selection":
        """Return the selection for a seeded sample of the homes, scaled to have about the same prices."""
        problem, share = self.problem, homes / self.problem.homes
        rows = np.sort(np.random.default_rng(0).choice(problem.homes, homes, replace=False))
        # The scaling must leave both the prices, 2 q (g - reduction), and each home's risk, q v, unchanged.
        moments = problem.mean[rows], problem.variance[rows] * share
        entries, first, last, mixed, direction = self.menus
        return replace(
            self,
            problem=Problem(*moments, problem.goal * share, problem.penalty / share, problem.budget[rows]),
            menus=Menus(entries, first[rows], last[rows], mixed[rows], direction[rows]),
            max_homes=math.ceil(self.max_homes * homes / problem.homes),
        )
