"""Wind on an hourly grid, and what a run says where it cannot be used."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.thermal import RECENT_HOURS
from scheduling.thermal.wind import FASTEST_M_S, FEWEST_HOURS, WINDIEST_MEAN_M_S, believed_wind
from tasks.days import HOUR, Day, Span
from tasks.inputs.weather.stations import some
from tasks.readers import hourly_temperatures

_UNIT_REMEDY = "Check its unit, which weather_format.wind_unit sets."
# A day's mean wind is doubted if it is this many times that of the windiest day observed.
_UNHEARD_OF = 1.5
_NOTED_GAP_SHARE = 0.25


def hourly_wind(readings: pd.DataFrame, span: Span) -> dict[str, NDArray[np.float64]]:
    """Return the (hours,) m/s of each station that has any in `span`, interpolated as temperatures are."""
    sound = readings[readings["wind_m_s"].between(0, FASTEST_M_S)]
    hourly = hourly_temperatures(sound.assign(temp_f=sound["wind_m_s"]), span.start, span.hours)
    return {station: speeds for station, speeds in hourly.items() if not np.isnan(speeds).all()}


def absurd_wind(readings: pd.DataFrame, key: str) -> list[str]:
    """Return a note of the speeds that `hourly_wind` takes as gaps. `key` names their setting."""
    if not (count := int((readings["wind_m_s"] > FASTEST_M_S).sum())):
        return []
    return [f"{count:,} wind speed(s) in {key} are above {FASTEST_M_S:.0f} m/s, and are taken as gaps."]


def wind_remarks(
    wind_m_s: Mapping[str, NDArray[np.float64]], span: Span, stations: Sequence[str], day: Day
) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes about stations whose wind over `span` is not simply followed."""
    found: dict[tuple[bool, str], list[str]] = {}
    for station in stations:
        if station in wind_m_s and (remark := _remark(wind_m_s[station], span, day)):
            found.setdefault(remark, []).append(station)
    said = [(warn, f"Station {some(names)}: {text}") for (warn, text), names in found.items()]
    return [text for warn, text in said if warn], [text for warn, text in said if not warn]


def _remark(wind_m_s: NDArray[np.float64], span: Span, day: Day) -> tuple[bool, str] | None:
    """Return whether to warn, and what to say of one station's wind, if anything."""
    recent, days = Span(day.cutoff - RECENT_HOURS * HOUR, day.span.end), RECENT_HOURS // 24
    fitted, lately, today = (wind_m_s[part.within(span)] for part in (day.fitting, recent, day.span))
    for speeds, when in ((fitted, "the models' history"), (lately, f"the last {days} days")):
        if np.isfinite(speeds).sum() < FEWEST_HOURS:
            return False, (
                f"wind is known for under {FEWEST_HOURS // 24} days of {when}, so the day's is not used. "
                "Heating forecasts are better with wind in both inputs.weather and inputs.forecast."
            )
        if np.isnan(believed_wind(speeds)).all():
            fault = f"averages over {WINDIEST_MEAN_M_S:.0f} m/s" if np.nanmax(speeds) else "is always zero"
            return True, f"the wind of {when} {fault}, so it is not used. {_UNIT_REMEDY}"
    if np.isnan(today).mean() > _NOTED_GAP_SHARE:
        return False, (
            "the history has wind and much of the day has none, so the usual wind of recent weeks stands in. "
            "A windy day will need more heat than is forecast."
        )
    windiest_m_s = pd.Series(wind_m_s[day.readings.within(span)]).rolling(24, min_periods=12).mean().max()
    if np.nanmean(today) > _UNHEARD_OF * windiest_m_s:
        return True, f"the day's wind is far above any before it, as in a storm. {_UNIT_REMEDY}"
    if np.isnan(lately).mean() > _NOTED_GAP_SHARE:
        return False, f"wind is missing for much of the last {days} days. The usual wind fills its gaps."
    return None
