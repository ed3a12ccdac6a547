"""Cohorts as OpenADR 3.1 events. Nothing is sent anywhere."""

from typing import Any

import pandas as pd

from tasks.plan.cohorts import Cohort


def event_request(cohort: Cohort, program_id: str) -> dict[str, Any]:
    """An eventRequest. The standard has no payload for an offset, so the setpoint is taken as relative."""
    period = {
        "start": f"{cohort.start.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}",
        "duration": f"PT{(cohort.end - cohort.start) // pd.Timedelta(hours=1)}H",
    }
    payload = {"type": "CONTROL_SETPOINT", "values": [cohort.offset_f]}
    return {
        "programID": program_id,
        "eventName": f"{cohort.name}: setpoint {cohort.offset_f:+g} F, relative",
        "targets": [cohort.name],
        "payloadDescriptors": [
            {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": payload["type"], "units": "FAHRENHEIT"}
        ],
        "intervalPeriod": period,
        "intervals": [{"id": 0, "intervalPeriod": period, "payloads": [payload]}],
    }
