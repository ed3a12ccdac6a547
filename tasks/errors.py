"""The failures that the command line tells apart."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tasks.store.runs import BackfillSummary


class InputError(Exception):
    """A mistake in settings or files. The message names the file, the row or key, and the remedy."""


class RunError(Exception):
    """A failure that is not in the user's input, such as a full disk or a service that does not answer."""


class DamagedError(RunError):
    """A document in the store cannot be read."""


class BackfillError(RunError):
    """Some days of a backfill failed. The others are published, as `summary` says."""

    def __init__(self, summary: "BackfillSummary", input_errors_only: bool) -> None:
        super().__init__(summary, input_errors_only)
        self.summary = summary
        self.input_errors_only = input_errors_only

    def __str__(self) -> str:
        causes = "".join(f"\n{date}: {cause}" for date, cause in self.summary.failed.items())
        return f"{len(self.summary.failed)} day(s) could not be planned.{causes}"
