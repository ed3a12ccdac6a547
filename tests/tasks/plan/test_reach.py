from types import SimpleNamespace

import pandas as pd

from tasks.plan.reach import assess_reach

HOURS = SimpleNamespace(
    start=list(pd.date_range("2023-11-05 05:00Z", periods=25, freq="h")),  # Chicago's long day
    goal_kwh=[10] * 25,
    penalty=[1] * 10 + [0] + [1] * 14,
)


def assess(dispatch, tailored):
    plans = {
        name: SimpleNamespace(expected_kwh=[short.get(hour, 9.5) for hour in range(25)])
        for name, short in {"dispatch": dispatch, "tailored": tailored}.items()
    }
    return assess_reach(HOURS, plans, "America/Chicago")


def test_the_statement_gives_the_hours_on_the_local_clock_and_the_shortfall():
    reach = assess({3: 4, 4: 8, 10: 0, 24: 1}, {3: 4})
    assert (reach.within_reach, reach.short_hours, reach.shortfall_kwh) == (False, [3, 4, 24], 17)
    assert "3 of 25 hours (02:00 to 04:00, 23:00 to 24:00), with a shortfall of 17.0 kWh" in reach.statement
    assert "Even tailored" in reach.statement


def test_the_contract_is_blamed_only_where_tailored_schedules_would_do():
    assert "contract" in assess({3: 4}, {}).statement
    assert assess({10: 0}, {}).within_reach


def test_snapback_in_an_hour_without_a_goal_is_no_shortfall():
    hours = SimpleNamespace(**vars(HOURS) | {"goal_kwh": [10] * 20 + [0] * 5})
    plans = {"dispatch": SimpleNamespace(expected_kwh=[10] * 20 + [-5] * 5)}
    assert assess_reach(hours, plans, "America/Chicago", "unused").within_reach
