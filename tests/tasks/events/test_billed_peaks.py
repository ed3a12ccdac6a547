"""The season's billed peaks, on homes whose true savings are known."""

import datetime as dt
import math
from pathlib import Path

import pytest

from tasks.events.season import publish_season
from tasks.events.season_page import season_page
from tasks.peaks.advice import Adviser
from tests.tasks.events.steady import DATE, IDS, SAVED_KWH, SNAPBACK_KWH, at
from tests.tasks.peaks.loads import made_up_load, write_load

SHED_KW, PRICE = len(IDS) * SAVED_KWH, 5


def bill(steady, load):
    write_load(steady.folder / "load.parquet", load)
    steady.edit("[contract]", f'system_load = "load.parquet"\n[peaks]\nprice_per_kw = {PRICE}\n[contract]')
    steady.tell(IDS, 15, 19)


@pytest.mark.parametrize(("hour", "kw"), [(17, SHED_KW), (20, -len(IDS) * SNAPBACK_KWH)])
def test_the_saving_is_what_was_delivered_in_the_billed_hour(steady, hour, kw):
    bill(steady, made_up_load("2025-06-01", "2025-07-21", hour=hour, levels={DATE: 1.4}))
    waiting = steady.season()
    assert waiting.peaks.periods[1].peaks[0].delivered_kw is None
    assert "not settled, so it counts as saving nothing" in " ".join(waiting.warnings)

    season = steady.daily_run()
    june, july = season.peaks.periods
    (peak,) = july.peaks
    assert (june.open, june.saved, july.open, july.calls) == (False, 0, True, 1)
    assert (peak.start, peak.caught) == (at(hour), kw > 0)
    assert peak.low_kw <= peak.delivered_kw <= peak.high_kw
    assert peak.delivered_kw == pytest.approx(kw, abs=0.5)
    assert season.peaks.saved == pytest.approx(PRICE * peak.delivered_kw, abs=0.01)
    assert season.peaks.foresight_saved == pytest.approx(2 * PRICE * SHED_KW, rel=0.05)
    assert "Still open: Jul 2025" in (Path(season.path) / "report.html").read_text()
    assert season_page(season).pictures["Saved on the billed peaks"]().axes
    assert [own.open for own in publish_season(steady.settings, dt.date(2025, 6, 20)).peaks.periods] == [True]


def test_a_shed_that_moves_the_peak_to_another_day_saves_only_the_difference(steady):
    load = made_up_load("2025-07-01", "2025-07-31", kw=200, levels={DATE: 1.42, dt.date(2025, 7, 20): 1.4})
    load.loc[at(15) : at(18), "actual_kw"] -= SHED_KW
    bill(steady, load)
    (july,) = steady.daily_run().peaks.periods
    assert (july.open, july.peaks[0].start.day, july.peaks[0].delivered_kw) == (False, 20, 0)
    assert july.saved_kw == pytest.approx(4, abs=0.5)
    later = dt.date(2025, 7, 20)
    assert Adviser(steady.settings, later, later).on(later).days[0].calls_left == 5


@pytest.mark.parametrize("date", [dt.date(2025, 7, 31), None])
def test_a_month_that_lies_in_two_seasons_is_billed_whole(steady, date):
    bill(steady, made_up_load("2025-07-01", "2025-07-31", levels={DATE: 1.4}))
    steady.daily_run()
    steady.edit("[contract]", '[contract]\nseason_starts = ["07-18"]')
    season = publish_season(steady.settings, date)
    (july,) = season.peaks.periods
    assert (july.open, july.calls, july.peaks[0].caught) == (False, 1, True)
    assert july.saved_kw == pytest.approx(SHED_KW, abs=0.5)
    assert "Jul 2025 lies in two seasons" in " ".join(season.warnings)


def test_the_bands_of_one_periods_peaks_add_in_quadrature(steady):
    bill(steady, made_up_load("2025-07-01", "2025-07-31", levels={DATE: 1.4, dt.date(2025, 7, 18): 1.4}))
    steady.tell(IDS, 48 + 15, 48 + 19)
    steady.edit("[peaks]", "[peaks]\ncount = 2")
    steady.edit(f"price_per_kw = {PRICE}", "price_per_kw = 1000")
    steady.settle(DATE, dt.date(2025, 7, 18))
    (july,) = steady.season().peaks.periods
    reach_kw = math.hypot(*(peak.high_kw - peak.delivered_kw for peak in july.peaks))
    assert all(peak.high_kw > peak.delivered_kw for peak in july.peaks)
    assert july.saved_high - july.saved == pytest.approx(1000 * reach_kw, rel=0.02)


def test_a_season_without_actual_load_is_still_reported(steady):
    bill(steady, made_up_load("2025-07-01", "2025-07-21")[["forecast_kw"]])
    season = steady.season()
    assert len(season.events) == 1
    assert "has no actual load" in season.warnings[-1]
