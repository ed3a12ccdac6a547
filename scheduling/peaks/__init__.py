"""Choosing the days on which to call, so as to catch a system's billed peaks."""

from scheduling.peaks.choice import PeakOutlook, Shed, peak_outlook
from scheduling.peaks.draws import LoadHistory, PeriodDraws, draw_period

__all__ = ["LoadHistory", "PeakOutlook", "PeriodDraws", "Shed", "draw_period", "peak_outlook"]
