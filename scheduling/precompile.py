"""Compiling the kernels on first use, on all cores at once: `python -m scheduling.precompile`.

Numba compiles one function at a time in a process, and keeps the result on disk. So each family of kernels
gets a process, which solves a small made-up problem.
"""

import gc
import logging
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from scheduling import Contract, Problem, solve_tailored
from scheduling.delivery import Homes, Planner, building
from scheduling.menus import gains
from scheduling.menus.solve import solve_paper_menu
from scheduling.problem import Floats
from scheduling.tailored import homes
from scheduling.thermal import RECENT_HOURS, Conditions, fit_premise, forecast_homes
from scheduling.thermal.predict import tracking

logger = logging.getLogger(__name__)


def _thermal() -> None:
    hour, rng = np.arange(RECENT_HOURS + 24), np.random.default_rng(0)
    conditions = Conditions(75 + 10 * np.sin(hour / 4) + 5 * np.sin(hour / 50), hour % 24, hour // 24 % 7)
    kwh = rng.gamma(4, 0.1, len(hour)) + np.maximum(conditions.temp_f - 70, 0) / 10
    forecast_homes([fit_premise(kwh, conditions)], kwh[None, :RECENT_HOURS], conditions, hours=24, step_f=5)


def _response() -> Floats:
    return np.random.default_rng(0).uniform(0.05, 0.2, (300, 24))


def _problem() -> Problem:
    return Problem.from_response(_response(), _response() ** 2, step_f=5, goal=10, penalty=1, budget=3)


def _delivery() -> None:
    fleet = Homes.from_forecast(_response(), 15 * _response(), 90)
    Planner(fleet, Contract()).follow(100.0 * (np.arange(24) == 17), 1.0)


# For each family: a function that precompiles it, and one kernel whose cache shows that this was done.
_FAMILIES: dict[str, tuple[Callable[[], object], object]] = {
    "thermal": (_thermal, tracking._carried),
    "delivery": (_delivery, building.tabulate),
    "menus": (lambda: solve_paper_menu(_problem()), gains.efforts_of),
    "tailored": (lambda: solve_tailored(_problem(), "dual"), homes.respond),
}


def uncompiled() -> list[str]:
    """Return the names of the kernel families that are not yet in the disk cache."""
    return [name for name, (_, kernel) in _FAMILIES.items() if not _is_cached(kernel)]


def compile_kernels() -> None:
    """Precompile the uncached families, each in its own process.

    A kernel that fails or is missed here is compiled when it is first called.
    """
    if families := uncompiled():
        logger.info("Compiling the numerical kernels. This happens once.")
    with ExitStack() as stack:
        processes = []
        for name in families:
            # -P keeps a file in the working folder from standing in for a package.
            command = [sys.executable, "-P", "-m", "scheduling.precompile", name]
            processes.append(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)))
            stack.callback(processes[-1].kill)
        for process in processes:
            process.wait()


def _is_cached(kernel: Any) -> bool:
    if not hasattr(kernel, "stats"):  # NUMBA_DISABLE_JIT
        return True
    module = kernel.__module__.rpartition(".")[2]
    return any(Path(kernel.stats.cache_path).glob(f"{module}.{kernel.__name__}-*.nbi"))


if __name__ == "__main__":
    if sys.argv[1:]:
        gc.disable()
        _FAMILIES[sys.argv[1]][0]()
    else:
        compile_kernels()
