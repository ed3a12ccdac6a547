"""The settings: what they are, and how they are loaded."""

from tasks.settings.loading import (
    load_formats,
    load_peak_settings,
    load_planning_settings,
    load_settings,
    require_goal,
    require_peaks,
    settings_path,
)
from tasks.settings.schema import OPEN_METEO, Settings

__all__ = [
    "OPEN_METEO",
    "Settings",
    "load_formats",
    "load_peak_settings",
    "load_planning_settings",
    "load_settings",
    "require_goal",
    "require_peaks",
    "settings_path",
]
