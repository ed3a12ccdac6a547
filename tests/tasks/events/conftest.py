import datetime as dt
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from tasks.events.calls import call_day
from tasks.publish.exports import publish_day
from tasks.publish.pages import write_page
from tasks.studies.simulation import play_event, simulate_fleet
from tests.fleets import Fleet, plan_day
from tests.tasks.events.steady import SteadyFleet

EVENT_DAY = dt.date(2025, 8, 20)


@pytest.fixture(scope="session")
def played(tmp_path_factory):
    """A fleet with an evening event that was planned, called and played; its run; and the true savings."""
    fleet = Fleet(tmp_path_factory.mktemp("played"))
    simulate_fleet(fleet.folder, homes=120, days=45, seed=1, demo=True)
    fleet.edit("holdout = 0.15", "holdout = 0.25")
    run = publish_day(plan_day(fleet, EVENT_DAY))
    call_day(fleet.settings, EVENT_DAY)
    truth = play_event(fleet.folder, Path(run.path) / "dispatch.csv")
    return fleet, run, truth.groupby("timestamp")["saved_kwh"].sum()


@pytest.fixture
def steady(tmp_path, monkeypatch):
    """Twelve homes whose true savings are known exactly. Charts are slow, so none is drawn."""
    for module in ("season", "settlement"):
        monkeypatch.setattr(
            f"tasks.events.{module}.write_page",
            lambda page, *rest: write_page(replace(page, pictures={}), *rest),
        )
    return SteadyFleet.made(tmp_path / "project")


@pytest.fixture
def called(played, tmp_path):
    """A copy for one test, with its store."""
    return Fleet(shutil.copytree(played[0].folder, tmp_path / "fleet"))
