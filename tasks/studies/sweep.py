"""The paper's analyses on a published day's cube: cost against effort budget and against programme size."""

import datetime as dt
import logging
import time
from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from scheduling import SolverFailedError, square_waves
from scheduling.sweep import cost_by_size, critical_budget, sweep_budgets, with_budget
from tasks.errors import RunError
from tasks.plan.pose import load_problem
from tasks.publish.pages import write_page
from tasks.store import Store
from tasks.store.objects import SWEEPS
from tasks.store.runs import new_run_id, require_run
from tasks.store.studies import CRITICAL_SHARE, Size, Sweep
from tasks.studies.sweep_page import sweep_page

logger = logging.getLogger(__name__)

BUDGETS = range(1, 21)
SIZE_BUDGETS = (1, 3, 5, 10)
_SIZES = 12


def sweep_day(store: Store, date: dt.date) -> Sweep:
    """Solve a published day for each budget and programme size, without refitting, and store the results."""
    manifest = require_run(store, date)
    problem = load_problem(store, manifest)
    logger.debug("Solving for each budget and programme size")
    started = time.perf_counter()
    try:
        budgets = sweep_budgets(problem, BUDGETS)
    except SolverFailedError as error:
        raise RunError(f"The sweep could not be solved: {error}") from error
    sizes = [
        Size(budget=budget, **asdict(point))
        for budget in SIZE_BUDGETS
        for point in cost_by_size(
            with_budget(problem, budget),
            square_waves(len(manifest.hours.start), budget),
            _sizes(manifest.consumers),
        )
    ]
    key = f"{SWEEPS}/{date}/{new_run_id()}"
    sweep = Sweep(
        path=store.locate(key),
        date=date,
        run_id=manifest.run_id,
        consumers=manifest.consumers,
        no_action_cost=problem.no_action_cost,
        critical_budget=critical_budget(budgets, tolerance=CRITICAL_SHARE),
        seconds=round(time.perf_counter() - started, 2),
        budgets=budgets,
        sizes=sizes,
    )
    frames = {name: pd.json_normalize(sweep.model_dump()[name], sep="_") for name in ("budgets", "sizes")}
    write_page(sweep_page(sweep), sweep, frames, store, key)
    return sweep


def _sizes(homes: int) -> list[int]:
    """Return round programme sizes up to `homes`, closer together at first, where the cost curve is steep."""
    ticks = np.asarray(MaxNLocator(_SIZES, integer=True, steps=[1, 2, 5, 10]).tick_values(0, homes))
    sizes = np.append(ticks, ticks[1] // [2, 4, 8])
    return sorted({int(size) for size in sizes if 0 < size < homes} | {homes})
