"""Cohorts as OpenADR 3.1 events. Nothing is sent anywhere."""

from typing import Any

import pandas as pd

from tasks.plan.cohorts import Cohort, Period

_PAYLOAD = "CONTROL_SETPOINT"


def event_request(cohort: Cohort, program_id: str) -> dict[str, Any]:
    """An eventRequest. The standard has no payload for an offset, so the setpoint is taken as relative."""
    offsets = " then ".join(f"{period.offset_f:+g} F" for period in cohort.periods)
    return {
        "programID": program_id,
        "eventName": f"{cohort.name}: setpoint {offsets}, relative",
        "targets": [cohort.name],
        "payloadDescriptors": [
            {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": _PAYLOAD, "units": "FAHRENHEIT"}
        ],
        "intervalPeriod": _interval_period(cohort.periods[0]),
        "intervals": [
            {
                "id": number,
                "intervalPeriod": _interval_period(period),
                "payloads": [{"type": _PAYLOAD, "values": [period.offset_f]}],
            }
            for number, period in enumerate(cohort.periods)
        ],
    }


def _interval_period(period: Period) -> dict[str, str]:
    return {
        "start": f"{period.start.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}",
        "duration": f"PT{(period.end - period.start) // pd.Timedelta(hours=1)}H",
    }
