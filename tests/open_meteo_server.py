"""A loopback server that answers as Open-Meteo documents, errors included."""

import json
import math
import re
import threading
from collections import deque
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

KNOWN = {
    "latitude",
    "longitude",
    "hourly",
    "models",
    "temperature_unit",
    "timezone",
    "start_date",
    "end_date",
    "run",
    "forecast_hours",
    "apikey",
}
VARIABLE = re.compile(r"(temperature_2m|shortwave_radiation|wind_speed_10m)(?:_previous_day([1-7]))?")
HANG, HANG_UP = "hang", "hang up"


def daily_wave_f(latitude, moment):
    return round(110 - latitude + 10 * math.sin(moment.timestamp() / 86400 * 2 * math.pi), 1)


def sunshine_w_m2(start):
    """The mean over the hour from `start`."""
    return float(max(0, 800 - 120 * abs(start.hour - 18)))


def wind_km_h(moment):
    return 3.6 * (1 + moment.hour % 5)


@dataclass
class Service:
    """`temperature(latitude, moment)` gives °F or None. The replies in `script` are given first.

    A single run, or a forecast of days before, is `error_f(start)` off, by the latest time at which its run
    may have started. `has_run(start)` says which single runs exist. The models in `lacking` give only nulls.
    A scripted reply is (status, body) or (status, body, headers), HANG or HANG_UP.
    """

    temperature: object = daily_wave_f
    key: str | None = None
    forecast_past_days: int = 92
    error_f: object = lambda _: 0
    has_run: object = lambda _: True
    lacking: tuple = ()
    script: deque = field(default_factory=deque)
    requests: list = field(default_factory=list)
    url: str = ""

    @property
    def endpoint(self):
        return f"{self.url}/v1/forecast"

    def answer(self, path, query):
        today = datetime.now(UTC).date()
        ranges = {
            "/v1/forecast": (today - timedelta(self.forecast_past_days), today + timedelta(15)),
            "/v1/archive": (date(1940, 1, 1), today),
            "/history/v1/forecast": (date(2016, 1, 1), today + timedelta(15)),
        }
        if path not in ranges:
            return refusal("Not Found", 404)
        if self.key and query.get("apikey") != self.key:
            return refusal(f"The supplied API key {query.get('apikey')} is invalid.")
        variables = {name: VARIABLE.fullmatch(name) for name in query["hourly"].split(",")}
        if query.keys() - KNOWN or not all(variables.values()) or query["timezone"] != "GMT":
            return refusal("Cannot initialize WeatherVariable from invalid String value")
        earliest, latest = ranges[path]
        run = datetime.fromisoformat(query["run"]).replace(tzinfo=UTC) if "run" in query else None
        if run:
            if "start_date" in query:
                return refusal("Parameter 'start_date' must not be set")
            if run.hour % 6 or run.minute or not self.has_run(run):
                return refusal(f"The requested model run is not available. Model: {query['models']}")
            begin, count = run, int(query.get("forecast_hours", 168))
        else:
            first, last = (date.fromisoformat(query[name]) for name in ("start_date", "end_date"))
            if not earliest <= first <= last <= latest:
                return refusal(f"Parameter 'start_date' is out of allowed range from {earliest} to {latest}")
            begin, count = datetime(*first.timetuple()[:3], tzinfo=UTC), 24 * ((last - first).days + 1)
        moments = [begin + timedelta(hours=hour) for hour in range(count)]
        known_until = today - timedelta(5) if path == "/v1/archive" else latest
        latitude = float(query["latitude"])
        unit = "°F" if query.get("temperature_unit") == "fahrenheit" else "°C"

        def value(at, kind, days_before):
            if kind == "shortwave_radiation":
                return None if at == run else sunshine_w_m2(at - timedelta(hours=1))
            if kind == "wind_speed_10m":
                return wind_km_h(at)
            temp_f = self.temperature(latitude, at)
            if temp_f is None or at.date() > known_until or query.get("models") in self.lacking:
                return None
            if run or days_before:
                temp_f += self.error_f(run or at - timedelta(int(days_before)))
            return temp_f if unit == "°F" else round((temp_f - 32) / 1.8, 1)

        return 200, {
            "latitude": latitude,
            "longitude": float(query["longitude"]),
            "utc_offset_seconds": 0,
            "timezone": "GMT",
            "hourly_units": {"time": "iso8601"}
            | {name: "km/h" if "wind" in name else unit for name in variables if "radiation" not in name},
            "hourly": {"time": [f"{at:%Y-%m-%dT%H:%M}" for at in moments]}
            | {name: [value(at, *found.groups()) for at in moments] for name, found in variables.items()},
        }


def refusal(reason, status=400):
    return status, {"error": True, "reason": reason}


@contextmanager
def open_meteo_server(**options):
    """Yields the running `Service`, made with these options."""
    service, closing = Service(**options), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            query = dict(parse_qsl(url.query))
            service.requests.append((url.path, query))
            reply = service.script.popleft() if service.script else service.answer(url.path, query)
            if reply == HANG:
                closing.wait(30)
            if reply in (HANG, HANG_UP):
                return
            status, body, *headers = reply
            self.send_response(status)
            for name, value in dict(*headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        service.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield service
        finally:
            closing.set()
            server.shutdown()
