"""What a worker is given: the `Site`, which all shards share, and the `Roster` of one shard."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.thermal import Conditions
from tasks.days import HOUR, Span
from tasks.inputs.record import ModelInputs
from tasks.inputs.weather.stations import UNNAMED
from tasks.inputs.weather.temperatures import Temperatures
from tasks.screening.doubts import Overruled
from tasks.screening.fleet import Neighbours, judge_fleet, read_panel
from tasks.screening.meter import Earlier, Screened, screen_meters
from tasks.store import Store
from tasks.store.history.meter import MeterHistory
from tasks.store.history.parts import Shard
from tasks.store.history.series import premise_key

# A station's derived `Conditions` are cached for the next shard, up to about `_KEPT_BYTES` in all.
_KEPT_BYTES, _BYTES_A_SPAN, _BYTES_AN_HOUR = 700e6, 1.4e6, 1.4e3


@dataclass(frozen=True, eq=False)
class Site:
    """The data that all shards share: the meter history, the time zone, the weather and how to screen."""

    history: MeterHistory
    timezone: str
    temperatures: Temperatures
    neighbours: Neighbours
    overruled: Overruled
    _kept: dict[tuple[str, Span], Conditions] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, inputs: ModelInputs, temperatures: Temperatures, until: int) -> "Site":
        """Return the site for work on the readings up to `until`, in epoch seconds. No later one is read."""
        span, timezone = Span(inputs.day.fitting.start, until), inputs.day.timezone
        ids, kwh = read_panel(inputs.history, span)
        in_events = _event_hours([event.affected.reindex(ids).dropna() for event in inputs.events])
        neighbours = judge_fleet(kwh, span, timezone, lambda own: _masked(in_events, ids, own, span))
        return cls(inputs.history, timezone, temperatures, neighbours, Overruled.of(inputs.settings))

    def screened(self, shard: Shard, start: int, earlier: Earlier | None = None) -> Screened:
        """Return the shard's readings from `start` on, judged. Every use of readings begins here."""
        span = Span(start, self.neighbours.span.end)
        ids, kwh, estimated = self.history.read_flagged_hours(shard, span)
        return screen_meters(ids, kwh, estimated, span, self.neighbours, self.overruled, earlier)

    @property
    def store(self) -> Store:
        return self.history.catalogue.store

    def conditions(self, station: str, span: Span) -> Conditions:
        if (station, span) in self._kept:
            return self._kept[station, span]
        clock, weather = span.index(self.timezone), self.temperatures
        hour, weekday = clock.hour.to_numpy(), clock.day_of_week.to_numpy()
        temp_f, ghi_w_m2, wind_m_s = weather.series(station, span)
        conditions = Conditions(temp_f, hour, weekday, ghi_w_m2, wind_m_s)
        # Nothing is evicted: every shard visits the stations in turn, so entries would go before their reuse.
        if (len(self._kept) + 1) * (_BYTES_A_SPAN + _BYTES_AN_HOUR * span.hours) <= _KEPT_BYTES:
            self._kept[station, span] = conditions
        return conditions


@dataclass(frozen=True, eq=False)
class Roster:
    """A shard, its premises' stations, and the key of its models in the store."""

    shard: Shard
    stations: "pd.Series[str]"
    only_station: str | None
    models_key: str
    event_hours: pd.DataFrame  # `start` and `end` by premise_id, one row for each event of a premise
    unlisted: "pd.Index[str]"  # premises with no station in the file, modelled only for their past events

    def non_event_readings(self, screened: Screened) -> NDArray[np.float64]:
        """Return the sound (premises, hours) kWh, with NaN during events and their snapback.

        Those hours do not show a home's usual behaviour.
        """
        return _masked(self.event_hours, screened.ids, screened.kwh(zeros=True), screened.span)

    def by_station(self, ids: list[str]) -> Iterator[tuple[str, NDArray[np.intp]]]:
        """Yield each station with the positions in `ids` of its premises. Those without one come under ""."""
        names = self.stations.reindex(ids).fillna(self.only_station or "").to_numpy(dtype=object)
        for station in sorted(set(names)):
            yield station, np.flatnonzero(names == station)


def _event_hours(affected: Sequence[pd.DataFrame]) -> pd.DataFrame:
    none = pd.DataFrame({"start": [], "end": []}, pd.Index([], dtype=str), dtype=np.int64)
    return pd.concat([none, *affected]).astype(np.int64)


def _masked(
    event_hours: pd.DataFrame, ids: list[str], kwh: NDArray[np.float64], span: Span
) -> NDArray[np.float64]:
    """Set the event hours in `kwh` (premises, hours of `span`) to NaN, in place, and return it."""
    rows = pd.Index(ids, dtype=str).get_indexer(event_hours.index)
    hours = np.clip((event_hours.to_numpy() - span.start) // HOUR, 0, span.hours)
    for row, (first, stop) in zip(rows[rows >= 0], hours[rows >= 0], strict=True):
        kwh[row, first:stop] = np.nan
    return kwh


def all_rosters(inputs: ModelInputs, folder: str) -> list[Roster]:
    """Return a roster for each shard, with its models in `folder`."""
    stations = inputs.stations
    # If the premises file names stations, it defines the fleet: a premise that it leaves out is not asked.
    only_station = None if len(stations) else next(iter(inputs.weather.current.stations), UNNAMED)
    shards = inputs.history.shards()
    event_hours = _event_hours([event.affected for event in inputs.events])
    return [
        Roster(
            shard,
            stations.iloc[listed].copy(),
            only_station,
            f"{folder}/{shard.name}.parquet",
            event_hours.iloc[hit],
            stations.index[listed[listed >= len(inputs.premises.listed)]],
        )
        for shard, listed, hit in zip(
            shards, by_shard(stations.index, shards), by_shard(event_hours.index, shards), strict=True
        )
    ]


def by_shard(ids: "pd.Index[str]", shards: Sequence[Shard]) -> list[NDArray[np.intp]]:
    """Return, for each shard, the positions in `ids` of its premises."""
    which, distinct = ids.factorize()
    keys = np.fromiter(map(premise_key, distinct), np.int64, len(distinct))[which]
    order = np.argsort(keys, kind="stable")
    edges = np.searchsorted(keys[order], [(shard.first_key, shard.last_key + 1) for shard in shards])
    return [order[first:end] for first, end in edges]
