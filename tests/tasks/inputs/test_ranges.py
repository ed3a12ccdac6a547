import datetime as dt

import pytest

from tasks.errors import InputError
from tasks.inputs.ranges import days_with_readings
from tests.fleets import DAY, InProcess


@pytest.mark.parametrize("ends", [(DAY.replace(year=2015), DAY), (DAY, DAY.replace(year=2026))])
def test_a_mistyped_year_is_refused_with_the_dates_that_have_readings(fleet, ends):
    with pytest.raises(InputError, match=f"run from 2025-06-29 to {DAY}. Check the years"):
        days_with_readings(fleet.settings, *ends, InProcess())
    assert not fleet.store.exists()


def test_a_range_may_go_some_weeks_beyond_the_readings(fleet):
    first, last = dt.date(2025, 6, 1), dt.date(2025, 9, 30)
    assert len(days_with_readings(fleet.settings, first, last, InProcess())) == 122
