"""What a sweep and a backtest found, as summary.json keeps it. `path` is the folder in the store."""

import datetime as dt

import pandas as pd
from pydantic import BaseModel, Field

from scheduling.sweep import BudgetPoint
from scheduling.thermal.checks.scores import Score
from tasks.store.objects import FIRST_FORMAT
from tasks.text import figure_text

CRITICAL_SHARE = 0.01


class Size(BaseModel, frozen=True):
    """The fixed plan for a programme of at most `size` homes."""

    budget: float
    size: int
    cost: float
    lower_bound: float
    enrolled: int


class Sweep(BaseModel, frozen=True):
    """The results of a sweep over budgets and programme sizes.

    `critical_budget` is the least budget at which tailored schedules cost under 1% as much as doing nothing.
    """

    format: int = FIRST_FORMAT
    path: str
    date: dt.date
    run_id: str
    consumers: int
    no_action_cost: float
    critical_budget: float | None
    seconds: float
    budgets: list[BudgetPoint]
    sizes: list[Size]

    def statement(self) -> str:
        nothing = f"{CRITICAL_SHARE:.0%} of doing nothing ({figure_text(self.no_action_cost)})"
        if self.critical_budget is None:
            most = self.budgets[-1].budget
            return f"No budget up to {most:g} hours brings tailored schedules under {nothing}."
        return (
            f"The critical budget is {self.critical_budget:g}: from that many hours at full effort a home, "
            f"tailored schedules for {self.consumers:,} homes cost under {nothing}."
        )


class Backtest(BaseModel, frozen=True, arbitrary_types_allowed=True):
    """A backtest's `scores` by method, all over the same premise-hours, and the `fleet` totals by hour."""

    format: int = FIRST_FORMAT
    path: str
    start: dt.date
    end: dt.date
    weather: str
    scores: dict[str, Score]
    fleet: pd.DataFrame = Field(exclude=True, repr=False)

    def statement(self) -> str:
        ours = self.scores["setback"]
        return (
            f"{ours.homes:,} homes over {ours.hours:,} hours, with {self.weather} weather. Errors are "
            "CV(RMSE) of hourly load. The regression is on time of week and temperature."
        )
