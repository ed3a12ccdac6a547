"""The outcome of a backfill, and the error that carries it when some days have failed."""

import datetime as dt

from pydantic import BaseModel

from tasks.errors import RunError


class BackfillSummary(BaseModel, frozen=True):
    """The outcome of each day of a backfill. `failed` maps a date to its error message.

    With `window = "peak"`, `chosen` has the days that were given an event.
    """

    published: list[dt.date]
    skipped: list[dt.date]
    failed: dict[dt.date, str]
    chosen: list[dt.date] = []


class BackfillError(RunError):
    """Some days of a backfill failed. The others are published, as `summary` says."""

    def __init__(self, summary: BackfillSummary, input_errors_only: bool) -> None:
        super().__init__(summary, input_errors_only)
        self.summary = summary
        self.input_errors_only = input_errors_only

    def __str__(self) -> str:
        causes = "".join(f"\n{date}: {cause}" for date, cause in self.summary.failed.items())
        return f"{len(self.summary.failed)} day(s) could not be planned.{causes}"
