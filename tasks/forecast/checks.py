"""Checks on the weather, data and fits, giving the warnings and notes to read before acting on a plan."""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np
import pandas as pd

from scheduling.thermal import RECENT_HOURS, LoadSummary, shared_outages, weather_warnings
from tasks.cluster import Cluster, no_progress
from tasks.days import HOUR, local_time
from tasks.digest import digest
from tasks.forecast.absent import absence_warnings
from tasks.forecast.cube import NO_READINGS, NO_WEATHER, FleetForecast
from tasks.forecast.fit import Models
from tasks.forecast.shards import Roster, Site
from tasks.inputs.day import DayInputs
from tasks.inputs.events.event import unknown_premises
from tasks.inputs.record import ModelInputs
from tasks.readers.notes import listing, quoted
from tasks.screening.doubts import joined, within
from tasks.screening.meter import DOUBTFUL
from tasks.screening.report import bad_feed, odd_size, older_note, quality_warnings

# Shards are random samples of the fleet, and a thousand homes are enough to check a station's weather.
_SAMPLED_SHARDS = 8
_SIZED_HOMES = 10_000
_STALE_HOURS = 24
_GAP_HOURS = 5 * 24
_WARNING_SHARE = 0.1
_FILE_WARNINGS = 10
_SUNSHINE_SHARE = 0.5


@dataclass(frozen=True)
class DayChecks:
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    stale: str | None
    doubts: pd.DataFrame  # all that screening left out
    bad_feed: str | None


def check_day(inputs: DayInputs, models: Models, fleet: FleetForecast, cluster: Cluster) -> DayChecks:
    stale = _stale_data(inputs, fleet)
    known = fleet.premises.index.append([fleet.excluded.index, inputs.premises.former.index]).unique()
    day, doubts = inputs.day, joined([fleet.doubts, inputs.weather.doubts, *inputs.load_doubts])
    consumers, everyone = len(fleet.premises), len(fleet.premises) + len(fleet.excluded)
    warnings = [
        *filter(None, [stale]),
        *quality_warnings(doubts, day.cutoff, everyone, day.timezone),
        *_excluded_by_screening(inputs, fleet, doubts),
        *odd_size(fleet.cube["load"].to_numpy()[:_SIZED_HOMES, :, 0]),
        *_doubtful_opt_outs(inputs, fleet),
        *inputs.lost_reading_warnings,
        *absence_warnings(fleet),
        *check_weather(inputs, models, cluster),
        *_weather_gaps(inputs, fleet),
        *_unmatched_premises(inputs, fleet),
        *filter(None, [unknown_premises(inputs.events, known)]),
        *_events_on_the_day(inputs),
        *_file_warnings(inputs),
    ]
    notes = []
    if inputs.settings.inputs.forecast is None:
        notes.append("No forecast is set (inputs.forecast), so the day's observed weather stands in for one.")
    for count, of, text in (
        (
            int(fleet.premises["unseen_temperature"].sum()),
            consumers,
            "face temperatures outside those that their models have seen, so their forecasts extrapolate",
        ),
        (int((~fleet.premises["converged"]).sum()), consumers, "have a fit that did not converge"),
        (len(fleet.excluded), everyone, "are excluded; excluded.csv gives the reasons"),
    ):
        if count:
            (warnings if count > _WARNING_SHARE * of else notes).append(
                f"{count:,} of {of:,} premises {text}."
            )
    if inputs.retained_sources:
        notes.append(
            f"The history keeps readings from {len(inputs.retained_sources):,} file(s) since removed or "
            f"overwritten, such as {inputs.retained_sources[-1].name}. "
            "Set inputs.keep_removed = false to leave them out."
        )
    notes += [*_sunshine(inputs, fleet), *_outages(inputs, fleet)]
    notes += [
        *older_note(doubts, day.cutoff - RECENT_HOURS * HOUR),
        *inputs.premises.notes,
        *inputs.weather.notes,
    ]
    return DayChecks(
        tuple(warnings), tuple(notes), stale, doubts, bad_feed(doubts, day.cutoff, everyone, day.timezone)
    )


def _excluded_by_screening(inputs: DayInputs, fleet: FleetForecast, doubts: pd.DataFrame) -> list[str]:
    """Warn that the fleet's load lacks the homes whose readings, or whose station's weather, are unsound."""
    unsound = fleet.excluded.str.startswith(DOUBTFUL)
    stations = within(doubts[doubts["input"].isin(["weather", "forecast"])], inputs.day.span)["id"]
    unsound |= (fleet.excluded == NO_WEATHER) & inputs.stations.reindex(fleet.excluded.index).isin(stations)
    if not unsound.any():
        return []
    return [
        f"{unsound.sum():,} premise(s) are excluded because their readings or weather are doubtful, such as "
        f"{fleet.excluded.index[unsound][0]}. They are not asked, and the load of the fleet and its "
        "feeders lacks them."
    ]


def _doubtful_opt_outs(inputs: DayInputs, fleet: FleetForecast) -> list[str]:
    if not (homes := inputs.premises.may_have_opted_out(fleet.premises.index)):
        return []
    pairs = listing([f"{quoted(home)} and {quoted(row)}" for home, row in homes.items()], "; ")
    return [
        f"{len(homes):,} home(s) are not asked, because the premises file marks an id that looks like "
        f"theirs as unavailable: {pairs}. Spell each home's id there as the meters do."
    ]


def _sunshine(inputs: DayInputs, fleet: FleetForecast) -> list[str]:
    """Return a note if a station lacks sunshine data. It helps only if both history and day have it."""
    day, weather = inputs.day, inputs.weather.current
    in_history = fleet.premises.groupby("station_id")["sunshine_share"].median() >= _SUNSHINE_SHARE
    lacking = [
        str(station)
        for station, known in in_history.items()
        if not known or np.isnan(weather.sunshine(str(station), day.span)).mean() > _SUNSHINE_SHARE
    ]
    if not lacking:
        return []
    where = "" if len(lacking) == len(in_history) else f" at station {', '.join(lacking)}"
    return [
        f"Sunshine (ghi_w_m2) is missing from the history or the day{where}, so it is guessed from "
        "temperatures. Forecasts are better with it, above all for homes with solar."
    ]


def _outages(inputs: DayInputs, fleet: FleetForecast) -> list[str]:
    day = inputs.day
    return [
        f"{outage.homes:,} homes lost power together from "
        f"{local_time(day.cutoff - outage.since_hours_ago * HOUR, day.timezone)}, for up to "
        f"{outage.since_hours_ago - outage.until_hours_ago} hours. Those readings are left out."
        for outage in shared_outages(fleet.outages)
    ]


def _unmatched_premises(inputs: DayInputs, fleet: FleetForecast) -> list[str]:
    """Warn of ids in the premises file that have no readings, since a mistyped id would void an opt-out."""
    table = inputs.premises.table
    unread = table[table.index.isin(fleet.excluded.index[fleet.excluded == NO_READINGS])]
    own_terms = unread[~unread["available"] | unread["budget"].notna() | unread["compliance"].notna()]
    if own_terms.empty and len(unread) <= _WARNING_SHARE * len(table):
        return []
    example = (unread if own_terms.empty else own_terms).index[0]
    return [
        f"{len(unread):,} of {len(table):,} ids in the premises file have no meter readings, such as "
        f"{example}. If the meter files spell them otherwise, their rows have no effect."
    ]


def _events_on_the_day(inputs: DayInputs) -> list[str]:
    """Warn of a file's events on the planned day. The plan ignores them, since it may replace them."""
    return [
        f"inputs.events has an event on this day for {event.added_rows['premise_id'].nunique():,} home(s). "
        "The plan allows for neither their reduction nor their snapback, and may ask them in the same hours. "
        "If both are to be sent, mark those homes as not available, and add their effect to any system load."
        for event in inputs.record.events
        if event.day.date == inputs.day.date and len(event.added_rows)
    ]


def _weather_gaps(inputs: DayInputs, fleet: FleetForecast) -> list[str]:
    gappy = []
    for station in sorted(fleet.premises["station_id"].unique()):
        known = ~np.isnan(inputs.weather.current.at(station, inputs.day.readings))
        missing = ~known & np.maximum.accumulate(known)  # hours before the first reading are no gap
        if missing[-RECENT_HOURS:].sum() >= _GAP_HOURS:
            gappy.append(station)
    if not gappy:
        return []
    return [
        f"Station {', '.join(gappy)}: observed weather is missing for {_GAP_HOURS // 24} or more of the "
        f"{RECENT_HOURS // 24} days before the cut-off, so forecasts cannot follow recent use. "
        "Check the weather feed."
    ]


def _stale_data(inputs: DayInputs, fleet: FleetForecast) -> str | None:
    lateness = fleet.premises["hours_since_reading"]
    late = lateness[lateness >= _STALE_HOURS]
    if len(late) <= len(lateness) / 4:
        return None
    day, typical = inputs.day, int(late.median())
    last = local_time(day.cutoff - typical * HOUR, day.timezone)
    return (
        f"Meter data is stale: {len(late):,} of {len(lateness):,} premises have no reading in the "
        f"{_STALE_HOURS} hours before the cut-off ({local_time(day.cutoff, day.timezone)}). Their readings "
        f"typically end {'before' if typical >= RECENT_HOURS else 'at'} {last}. Check the meter feed."
    )


def _file_warnings(inputs: DayInputs) -> list[str]:
    """Return the latest few warnings about input files. A year of daily files could bury all the others."""
    found = inputs.warnings()
    if len(found) <= _FILE_WARNINGS:
        return found
    more = (
        f"{len(found) - _FILE_WARNINGS:,} more warnings about input files; `setback inspect FILE` shows each."
    )
    return [*found[-_FILE_WARNINGS:], more]


def check_weather(inputs: ModelInputs, models: Models, cluster: Cluster) -> list[str]:
    """Return warnings about weather that does not match the load of the sampled shards.

    The check uses the same data as those shards' fits, so its result is cached beside their models.
    """
    rosters = models.rosters[:_SAMPLED_SHARDS]
    keys = [roster.models_key for roster in rosters]
    key = f"{keys[0].rpartition('/')[0]}/weather-{digest(keys, version('setback'))}.json"
    with suppress(ValueError):  # not there yet
        return list(json.loads(inputs.store.read(key) or b""))
    site = Site.of(inputs, inputs.weather.fitting, inputs.day.fitting.end)
    warnings = _weather_against_load(site, rosters, cluster)
    inputs.store.write(key, json.dumps(warnings).encode())
    return warnings


def _weather_against_load(site: Site, rosters: Sequence[Roster], cluster: Cluster) -> list[str]:
    loads: dict[str, LoadSummary] = {}
    for found in cluster.map(summarise_loads, site, rosters, no_progress):
        loads |= {
            station: loads[station] + load if station in loads else load for station, load in found.items()
        }
    sizes = {station: load.reporting.max() for station, load in loads.items()}
    stations: dict[str, list[str]] = defaultdict(list)
    for station, load in sorted(loads.items()):
        # A few homes out of many may simply have no HVAC, which says nothing about their station.
        if sizes[station] >= min(10, _WARNING_SHARE * sum(sizes.values())):
            for warning in weather_warnings(load, site.conditions(station, site.temperatures.span)):
                stations[warning].append(station)
    return [f"Station {', '.join(names)}: {warning}" for warning, names in stations.items()]


def summarise_loads(site: Site, roster: Roster) -> dict[str, LoadSummary]:
    screened = site.screened(roster.shard, site.temperatures.span.start)
    ids, kwh = screened.ids, roster.non_event_readings(screened)
    known = site.temperatures.stations
    return {
        station: LoadSummary.of(kwh[rows]) for station, rows in roster.by_station(ids) if station in known
    }
