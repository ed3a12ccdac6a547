import pandas as pd

from scheduling import SolverFailedError
from tasks.plan import solve
from tasks.publish.exports import publish_day
from tests.fleets import plan_day


def test_the_dispatch_plan_is_published_when_a_papers_plan_fails(fleet, monkeypatch):
    def fail(*_):
        raise SolverFailedError("Clarabel stalled.")

    monkeypatch.setattr(solve, "solve_tailored", fail)
    run = publish_day(plan_day(fleet))
    assert list(run.plans) == ["dispatch", "fixed"]
    assert any("tailored plan could not be solved" in text and "stalled" in text for text in run.warnings)
    assert len(pd.read_csv(f"{run.path}/dispatch.csv")) == run.plans["dispatch"].enrolled > 0


def test_a_pre_cooled_home_has_a_second_row_with_the_opposite_sign(fleet):
    fleet.evening_goal(20)
    fleet.edit("# precondition_f", "precondition_f")
    run = publish_day(plan_day(fleet))
    rows = pd.read_csv(f"{run.path}/dispatch.csv")
    before = rows[rows["offset_f"] < 0].merge(rows[rows["offset_f"] > 0], on=["premise_id", "cohort"])
    assert len(before) == len(rows) - run.plans["dispatch"].enrolled > 0
    assert (before["end_x"] == before["start_y"]).all()
    assert "Nearly every home" in run.goal.statement
    assert 0 < run.indoors.typical_f <= run.indoors.largest_f <= 4
