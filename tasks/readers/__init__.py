"""Read input files as utilities and spreadsheets write them: detect a mapping, and carry it out."""

from tasks.readers.meter.file import read_meter
from tasks.readers.options import READER_VERSION, MeterFormat, WeatherFormat
from tasks.readers.premises import read_premises
from tasks.readers.profile import read_profile
from tasks.readers.tables.text import read_text
from tasks.readers.weather.file import read_weather
from tasks.readers.weather.temperatures import hourly_temperatures

__all__ = [
    "READER_VERSION",
    "MeterFormat",
    "WeatherFormat",
    "hourly_temperatures",
    "read_meter",
    "read_premises",
    "read_profile",
    "read_text",
    "read_weather",
]
