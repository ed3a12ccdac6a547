"""Which station each weather reading is for, where its file does not say."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.readers.detect.weather import UNIT_ENDING
from tasks.screening.doubts import Overruled
from tasks.screening.ids import lookalikes, refuse_pairs
from tasks.settings import Settings

UNNAMED = "station"
_SAME_PLACE_F = 2


@dataclass(frozen=True)
class WeatherFile:
    """A file's name, and whether it is still among the input files."""

    name: str
    present: bool = True

    @property
    def stem(self) -> str:
        return self.name.partition(".")[0]


def name_stations(
    readings: pd.DataFrame,
    files: Sequence[WeatherFile],
    listed: Collection[str],
    warnings: list[str],
    former: Collection[str] = (),
) -> pd.DataFrame:
    """Return `readings` with a station for each row. Their column `file` indexes `files`.

    A file that names no station is assigned to the station that it is named after, or else to the only
    station. In the second case the new column `guessed_from` has the file's name. `listed` are the stations
    that homes use, and `former` those of homes that have left.
    """
    readings = _as_homes_name_them(readings, {*listed, *former})
    blank = readings["station_id"] == ""
    unnamed = {int(position): files[position] for position in readings["file"][blank].unique()}
    named = set(listed) or set(readings["station_id"][~blank].unique())
    by_name = len(named) > 1 or any(file.stem in named for file in unnamed.values() if file.present)
    known = named.union(former) if by_name else named
    stations, guessed = {}, {}
    for position, file in unnamed.items():
        doubt = f"{file.name} does not say which station it is for, in a column or by name ({some(named)})"
        if file.stem in known:
            stations[position] = file.stem
        elif not by_name:
            stations[position], guessed[position] = next(iter(named), UNNAMED), file.name
        elif file.present:
            raise InputError(f"{doubt}. Add a station_id column, rename the file, or move it elsewhere.")
        else:
            warnings.append(f"{doubt}. It has been removed, so its readings are left out.")
    if not unnamed:
        return readings.assign(guessed_from="")
    readings = readings.assign(
        station_id=readings["station_id"].mask(blank, readings["file"].map(stations)),
        guessed_from=np.array([guessed.get(n, "") for n in range(len(files))])[readings["file"]],
    )
    return readings[~readings["file"].isin(unnamed.keys() - stations.keys())]


def _as_homes_name_them(readings: pd.DataFrame, in_use: set[str]) -> pd.DataFrame:
    """Give the station of a column `temp_LAX_C` the name `LAX_C`, if that is what the premises file calls it.

    Release 0.1.0 kept the unit in the name, so premises files and stored readings may have it.
    """
    spelt = {UNIT_ENDING.sub("", name): name for name in sorted(in_use) if UNIT_ENDING.search(name)}
    if not spelt:
        return readings
    ids, file = readings["station_id"], readings["file"]
    wide = (ids.groupby(file).transform("nunique") > 1) & ~ids.isin(in_use).groupby(file).transform("any")
    return readings.assign(station_id=ids.mask(wide, ids.replace(spelt)))


def require_same_names(readings: pd.DataFrame, used: Collection[str], key: str, settings: Settings) -> None:
    """Raise InputError if a station in use has no readings, or older ones than a name like its own."""
    last = readings.groupby("station_id")["timestamp"].max()
    pairs = [
        (stray, station)
        for stray, station in lookalikes(last.index.difference(list(used)), list(used))
        if station not in last or last[station] < last[stray]
    ]
    refuse_pairs(
        pairs,
        key,
        "inputs.premises" if settings.inputs.premises else "inputs.weather",
        Overruled.of(settings),
    )


def disagreements(observed: pd.DataFrame) -> list[str]:
    """Return a warning if files that were assumed to be for one station disagree where they overlap."""
    guessed = observed[observed["guessed_from"] != ""]
    by_file = guessed.groupby([guessed["timestamp"].dt.floor("h"), "guessed_from"])["temp_f"].mean()
    hours = by_file.groupby(level=0).agg(["min", "max", "size"]).query("size > 1")
    apart_f = (hours["max"] - hours["min"]).mean()
    if len(hours) < 24 or apart_f < _SAME_PLACE_F:
        return []
    return [
        f"The weather files that name no station ({some(set(guessed['guessed_from']))}) were taken for "
        f"one, but differ by {apart_f:.0f} °F where they overlap. The newest was used. "
        "Give each a station_id column."
    ]


def some(names: Collection[str]) -> str:
    """The first few of the names, for a message."""
    return ", ".join(sorted(names)[:5]) + (", ..." if len(names) > 5 else "")
