"""Ranges of days to plan or replay, checked against the dates of the meter readings."""

import datetime as dt

from tasks.cluster import Cluster
from tasks.days import date_range, local_date
from tasks.errors import InputError
from tasks.inputs.day import check_setup
from tasks.inputs.meter import read_meter_files
from tasks.settings import Settings
from tasks.store.history.log import staging

# More days than this outside the readings suggest a mistyped date, and each would start a run that fails.
_MOST_DAYS_OUTSIDE = 62


def days_with_readings(settings: Settings, first: dt.date, last: dt.date, cluster: Cluster) -> list[dt.date]:
    """Return the dates from `first` to `last`. Raise InputError if too many lie outside the meter history."""
    dates, store = date_range(first, last), check_setup(settings)
    if len(dates) <= _MOST_DAYS_OUTSIDE:
        return dates
    with staging(store, settings._file.folder) as staged:
        history = read_meter_files(settings, staged, cluster)
        spans = [own.source.contents.bulk for own in history.stretches if own.source.contents.readings]
        start = local_date(min((span.start for span in spans), default=0), settings.timezone)
        end = local_date(max((span.end - 1 for span in spans), default=0), settings.timezone)
        if (outside := sum(not start <= date <= end for date in dates)) > _MOST_DAYS_OUTSIDE:
            held = f"run from {start} to {end}" if spans else "are empty"
            raise InputError(
                f"{outside:,} of the days from {first} to {last} lie outside the meter readings, which "
                f"{held}. Check the years, or give a range within those dates."
            )
        staged.commit()
    return dates
