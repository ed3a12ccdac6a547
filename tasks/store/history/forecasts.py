"""Weather forecasts in the history. A later forecast corrects no earlier one, so each is kept whole.

They are logged as weather sources, under a setting that begins with `FORECASTS`. Their readings have the
further column `issued`, which is null where a file gives no time of issue.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tasks.store.history.log import Staging
from tasks.store.history.sources import Contents, Source, unrepeated
from tasks.store.history.temperatures import READINGS, write_temperatures

_KEY = ["station_id", "timestamp", "issued"]


@dataclass(frozen=True)
class Delivery:
    """One version of a forecast file, or one reply of a service, as the log names it."""

    setting: str
    file: str
    version: str
    options: str
    modified: float

    def matches(self, source: Source) -> bool:
        return (source.file, source.version, source.options) == (self.file, self.version, self.options)


def kept_forecasts(staged: Staging, setting: str) -> list[Source]:
    """Return the sources that are kept under `setting`, in the order of reading."""
    return unrepeated(sorted(staged.logged("weather", setting), key=lambda source: source.id))


def keep_forecast(
    staged: Staging, delivery: Delivery, readings: pd.DataFrame, warnings: Sequence[str]
) -> Source:
    """Stage a forecast. It supersedes its file's last version if it repeats all of that one's forecasts."""

    def write(folder: Path) -> Contents:
        return write_temperatures(readings, tuple(warnings), folder, issued=True)

    versions = [own for own in kept_forecasts(staged, delivery.setting) if own.file == delivery.file]
    repeated = [own.id for own in versions[-1:] if _repeats(staged, own, delivery, readings)]
    return staged.add_whole(vars(delivery) | {"supersedes": repeated}, write)


def _repeats(staged: Staging, earlier: Source, delivery: Delivery, readings: pd.DataFrame) -> bool:
    """Return whether `readings` have every forecast of `earlier`, as those of a file that grows do."""
    end = readings["timestamp"].max().timestamp()
    if readings["timestamp"].min().timestamp() > earlier.contents.span.start:
        return False
    before = staged.read([earlier], READINGS)[0].to_pandas()
    # A file that was written before its last hour is dated by that, so its versions are different forecasts.
    if before["issued"].isna().any() and (
        earlier.modified < earlier.contents.span.end or delivery.modified < end
    ):
        return False
    return bool(pd.MultiIndex.from_frame(before[_KEY]).isin(pd.MultiIndex.from_frame(readings[_KEY])).all())
