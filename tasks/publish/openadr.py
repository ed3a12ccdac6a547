"""Cohorts as OpenADR 3.1 events. Nothing is sent anywhere."""

import math
from typing import Any

import pandas as pd

from tasks.errors import InputError
from tasks.plan.cohorts import Cohort, Period
from tasks.settings.schema import ContractTerms, OpenAdr

_TYPES = {"setpoint": "CONTROL_SETPOINT", "level_offset": "CONTROL_LEVEL_OFFSET", "simple": "SIMPLE"}
_LONGEST_TARGET = 128


def event_request(cohort: Cohort, contract: ContractTerms, form: OpenAdr) -> dict[str, Any]:
    """Return a cohort's OpenADR eventRequest.

    The standard has no payload for an offset, so a setpoint is given as relative. A level is one step of the
    contract's resolution, and a higher level means less load, for heating as for cooling.
    """
    kind, as_setpoint = _TYPES[form.payload], form.payload == "setpoint"
    per_level_f = math.copysign(contract.resolution_f, cohort.setback.offset_f)
    values = [
        period.offset_f if as_setpoint else round(period.offset_f / per_level_f) for period in cohort.periods
    ]
    offsets = " then ".join(f"{period.offset_f:+g} F" for period in cohort.periods)
    targets = list(cohort.members) if form.targets == "premises" else [cohort.name]
    if len(longest := max(targets, key=len)) > _LONGEST_TARGET:
        raise InputError(
            f"The premise id {longest[:40]}... is longer than the {_LONGEST_TARGET} characters of an OpenADR "
            'target. Set openadr.targets = "cohorts".'
        )
    units = {"units": "FAHRENHEIT"} if as_setpoint else {}
    return {
        "programID": contract.program_id,
        "eventName": f"{cohort.name}: setpoint {offsets}, relative",
        "targets": targets,
        "payloadDescriptors": [{"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": kind, **units}],
        "intervalPeriod": _interval_period(cohort.periods[0]),
        "intervals": [
            {
                "id": number,
                "intervalPeriod": _interval_period(period),
                "payloads": [{"type": kind, "values": [value]}],
            }
            for number, (period, value) in enumerate(zip(cohort.periods, values, strict=True))
        ],
    }


def _interval_period(period: Period) -> dict[str, str]:
    return {
        "start": f"{period.start.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}",
        "duration": f"PT{(period.end - period.start) // pd.Timedelta(hours=1)}H",
    }
