"""Open-Meteo's credit goes with its data."""

import re

import pandas as pd
from jinja2.utils import urlize

from tasks.inputs.weather.open_meteo import ATTRIBUTION
from tasks.publish.exports import _weather_used


def test_a_page_links_to_the_service_and_to_the_licence():
    links = re.findall(r'href="([^"]*)"', urlize(ATTRIBUTION))
    assert {"https://open-meteo.com/", "https://creativecommons.org/licenses/by/4.0/"} <= set(links)


def test_the_published_weather_carries_the_credit(tmp_path):
    temp_f = pd.DataFrame({"south": [70.0]}, pd.DatetimeIndex(["2025-07-16"], tz="America/Chicago"))
    _weather_used(temp_f, (ATTRIBUTION,)).to_parquet(tmp_path / "weather.parquet", index=False)
    assert pd.read_parquet(tmp_path / "weather.parquet").attrs == {"notes": [ATTRIBUTION]}
