"""Forecasts are kept in the history, and teach their own error."""

import datetime as dt
import os

import numpy as np
import pandas as pd
import pytest

from scheduling.forecast_error import ForecastError
from tasks.days import HOUR, Day, Span, instant
from tasks.errors import InputError
from tasks.inputs.premises import load_premises
from tasks.inputs.weather.observed import read_observed_weather
from tasks.inputs.weather.temperatures import gather_weather, observed_span
from tasks.settings import Settings
from tasks.store import open_store
from tasks.store.history.log import read_log, staging
from tasks.store.prune import prune_store
from tasks.store.verify import verify_store
from tests.open_meteo_server import open_meteo_server

# The clocks go back on 2 November.
DAYS = [Day(dt.date(2025, 10, 25) + dt.timedelta(days=n), "America/Chicago", 24) for n in range(14)]
LAST = DAYS[-1]
HOURS = pd.date_range(instant(DAYS[0].cutoff), instant(LAST.span.end + 72 * HOUR), freq="h")
TRUE_F = pd.Series(60 + 8 * np.sin(np.arange(len(HOURS)) / 30), HOURS)


class Project:
    def __init__(self, folder):
        self.folder, self.inputs = folder, {"weather": "weather.parquet", "forecast": "forecasts"}
        (folder / "forecasts").mkdir()
        self.write("weather.parquet", TRUE_F)

    def write(self, name, temp_f, written=None, **columns):
        table = temp_f.rename_axis("timestamp").reset_index(name="temp_f").assign(**columns)
        table.to_parquet(self.folder / name)
        if written:
            os.utime(self.folder / name, (written, written))

    def issue(self, day, *, dated, name="latest"):
        """At noon on the day before. It is exact until the day, 4 °F too warm then, and 10 °F later on."""
        noon = day.span.start - 12 * HOUR
        temp_f = TRUE_F[instant(day.cutoff) : instant(day.span.end + 48 * HOUR)]
        off_f = 4 * (temp_f.index >= instant(day.span.start)) + 6 * (temp_f.index >= instant(day.span.end))
        columns = {"issued": instant(noon)} if dated else {}
        self.write(f"forecasts/{name}.parquet", temp_f + off_f, None if dated else noon, **columns)

    def gather(self, day, **tables):
        values = {
            "timezone": day.timezone,
            "inputs": {"meter": "meter.csv", **self.inputs},
            "goal": {"kwh": 1},
        }
        values["screening"] = {"overrule": [{}]}
        settings = Settings.model_validate(values | tables, context=self.folder)
        self.store = open_store(settings.store)
        with staging(self.store) as staged:
            observed = read_observed_weather(settings, observed_span(settings, day, 0), staged)
            found = gather_weather(settings, day, load_premises(settings, self.store, []), observed, staged)
            staged.commit()
        return found

    def kept(self):
        return [source for source in read_log(self.store) if source.setting.startswith("forecast:")]


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def off_f(weather, span):
    return weather.current.at("station", span) - TRUE_F[span.index("UTC")].to_numpy()


@pytest.mark.parametrize("dated", [True, False])
def test_a_file_that_is_overwritten_each_day_teaches_as_a_folder_of_them_does(
    project, tmp_path_factory, dated
):
    folder, then = Project(tmp_path_factory.mktemp("folder")), {}
    for day in DAYS:
        project.issue(day, dated=dated)
        folder.issue(day, dated=dated, name=day.date)
        then[day] = project.gather(day)
    assert then[DAYS[0]].error == ForecastError()
    assert "taken to be 3.0 °F off" in then[DAYS[0]].notes[0]
    last = then[LAST]
    assert last.error.days == 12
    assert 0 < off_f(last, LAST.span).mean() < 0.5
    assert f"moved by {off_f(last, LAST.span).mean() - 4:+.1f} °F" in last.notes[0]
    assert not off_f(last, Span(DAYS[0].cutoff, LAST.cutoff)).any()

    prune_store(project.store, older_than_hours=0, dry_run=False)
    assert verify_store(project.store.url).ok
    for day in (DAYS[8], LAST):
        for again in (project.gather(day), folder.gather(day)):
            assert (again.error, again.current.fingerprint()) == (
                then[day].error,
                then[day].current.fingerprint(),
            )
    assert len(project.kept()) == len(DAYS)
    assert "keeps from latest.parquet" in project.gather(DAYS[8]).notes[0]
    project.inputs["keep_removed"] = False
    assert project.gather(LAST).error.days == 0


def test_one_file_for_the_season_teaches_up_to_the_cut_off_and_no_further(project):
    later = instant(DAYS[9].cutoff) <= HOURS
    project.write("forecasts/season.parquet", TRUE_F - 3)
    plain = project.gather(DAYS[9])
    assert plain.error.days == 9
    assert -1 < off_f(plain, DAYS[9].span).mean() < 0
    project.write("weather.parquet", TRUE_F + 10 * later)
    blind = project.gather(DAYS[9])
    assert (blind.error, blind.current.fingerprint()) == (plain.error, plain.current.fingerprint())


def test_hours_that_were_over_when_a_forecast_was_made_teach_nothing(project):
    project.write("forecasts/a.parquet", TRUE_F, LAST.span.start - HOUR)
    project.write("forecasts/b.parquet", TRUE_F, issued=instant(LAST.span.start - 12 * HOUR))
    assert project.gather(LAST).error == ForecastError()


def test_a_file_that_grows_or_is_corrected_is_stored_once(project):
    for day, wrong_f in ((DAYS[5], 9), (DAYS[6], 9), (LAST, 0)):
        project.write("forecasts/all.parquet", TRUE_F[: instant(day.span.end)] + wrong_f)
        weather = project.gather(day)
    assert "no bias" in weather.notes[0]
    prune_store(project.store, older_than_hours=0, dry_run=False)
    assert len(project.kept()) == 1
    assert project.gather(LAST).error == weather.error


def test_a_day_to_come_is_not_planned_on_a_withdrawn_forecast(project, monkeypatch):
    monkeypatch.setattr("time.time", lambda: LAST.span.start - HOUR)
    project.issue(LAST, dated=True)
    project.gather(LAST)
    project.write("forecasts/latest.parquet", TRUE_F[:48])
    with pytest.raises(InputError, match="lacks 24 of its 24 hours"):
        project.gather(LAST)
    assert len(project.kept()) == 1


def test_an_old_file_of_no_known_station_stops_only_the_learning(project):
    both = pd.concat([TRUE_F, TRUE_F])
    project.write("weather.parquet", both, station_id=np.repeat(["north", "south"], len(HOURS)))
    project.write("forecasts/north.parquet", TRUE_F)
    project.write("forecasts/old.parquet", TRUE_F[:48])
    (project.folder / "premises.csv").write_text("premise_id,station_id\na,north\nb,south\n")
    project.inputs["premises"] = "premises.csv"
    weather = project.gather(LAST)
    assert weather.error == ForecastError()
    assert "old.parquet does not say which station" in weather.warnings[0]


def test_open_meteo_s_forecasts_are_kept_once_and_teach(project):
    project.inputs["forecast"] = "open-meteo"
    project.write("weather.parquet", TRUE_F * 0 + 70)
    options = {"temperature": lambda *_: 70.0, "error_f": lambda _: 5, "forecast_past_days": 9999}
    with open_meteo_server(**options) as service:
        config = {"endpoint": service.endpoint, "stations": {"station": {"latitude": 30, "longitude": -97}}}
        *_, weather = (project.gather(day, open_meteo=config) for day in (*DAYS[:5], DAYS[6], DAYS[6]))
    assert (weather.error.days, len(project.kept())) == (5, 6)
    assert 70 < weather.current.at("station", DAYS[6].span).mean() < 72
