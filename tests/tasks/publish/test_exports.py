import datetime as dt
import itertools
import json

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml
from openadr3.entities.models import Event
from openapi_schema_validator import OAS30Validator, oas30_format_checker

from tasks.days import Day
from tasks.plan.cohorts import find_cohorts
from tasks.publish.exports import write_exports
from tasks.publish.openadr import event_request
from tasks.settings.schema import ContractTerms, OpenAdr

DAYS = [Day(dt.date(2025, *date), "America/Chicago", 24) for date in ((3, 9), (7, 1), (11, 2))]


@pytest.fixture(params=DAYS, ids=lambda day: f"{day.span.hours}h")
def exported(request, tmp_path):
    """A random plan, as a frame of offsets by premise and UTC hour, and the folder of its exports."""
    day, rng = request.param, np.random.default_rng(0)
    offset_f = np.zeros((300, day.span.hours))
    for row in offset_f[:280]:
        first = rng.integers(day.span.hours)
        row[first : first + rng.integers(1, 5)] = rng.choice([-2.7, 1, 4])
        row[max(first - rng.integers(3), 0) : first] = -np.sign(row[first])
    ids = pd.Index([f"{number:05d}" for number in range(300)])
    write_exports(find_cohorts(offset_f, ids, day), ContractTerms(), tmp_path, OpenAdr())
    return pd.DataFrame(offset_f, ids, day.index.tz_convert("UTC")), tmp_path


def events(folder):
    return [json.loads(path.read_text()) for path in folder.glob("openadr/*.json")]


def rebuilt(like, blocks):
    offset_f = np.zeros(like.shape)
    for premise, start, end, offset in blocks:
        offset_f[like.index.get_loc(premise), (like.columns >= start) & (like.columns < end)] += offset
    return offset_f


def test_the_events_read_back_as_the_plan(exported):
    plan, folder = exported
    members = json.loads((folder / "cohorts.json").read_text())
    blocks = []
    for event in events(folder):
        (target,) = event["targets"]
        for interval in event["intervals"]:
            start = pd.Timestamp(interval["intervalPeriod"]["start"])
            end = start + pd.Timedelta(interval["intervalPeriod"]["duration"])
            blocks += [(home, start, end, *interval["payloads"][0]["values"]) for home in members[target]]
    np.testing.assert_array_equal(rebuilt(plan, blocks), plan)


def test_the_csv_reads_back_as_the_plan_on_the_local_clock(exported):
    plan, folder = exported
    rows = pd.read_csv(folder / "dispatch.csv", dtype={"premise_id": str})
    assert rows["start"].str.endswith(("-05:00", "-06:00")).all()
    blocks = [
        (row.premise_id, pd.Timestamp(row.start), pd.Timestamp(row.end), row.offset_f)
        for row in rows.itertuples()
    ]
    np.testing.assert_array_equal(rebuilt(plan, blocks), plan)
    assert rows["cohort"].nunique() == len(plan[plan.any(axis=1)].drop_duplicates())


def test_the_released_form_is_the_default(exported):
    for event in events(exported[1]):
        assert event["payloadDescriptors"][0] == {
            "objectType": "EVENT_PAYLOAD_DESCRIPTOR",
            "payloadType": "CONTROL_SETPOINT",
            "units": "FAHRENHEIT",
        }
        assert (event["programID"], len(event["targets"])) == ("setback", 1)


@pytest.fixture(
    params=itertools.product(("setpoint", "level_offset", "simple"), ("cohorts", "premises")), ids=" ".join
)
def any_form(request):
    """The event of two homes set back by 2.7 °F for heating, after pre-heating where that can be said."""
    payload, targets = request.param
    offset_f = np.zeros((2, 24))
    offset_f[:, 6:9], offset_f[:, 5] = -2.7, 1.8 * (payload != "simple")
    (cohort,) = find_cohorts(offset_f, pd.Index(["007", "=b"]), DAYS[1])
    return *request.param, event_request(
        cohort, ContractTerms(resolution_f=0.9), OpenAdr(payload=payload, targets=targets)
    )


def test_an_independent_client_reads_every_form(any_form):
    payload, targets, request = any_form
    event = Event.from_raw(json.loads(json.dumps(request)))
    values = [interval.payloads[0].values[0] for interval in event.intervals]
    assert (
        list(map(float, values)) == {"setpoint": [1.8, -2.7], "level_offset": [-2, 3], "simple": [3]}[payload]
    )
    assert event.targets == {"cohorts": ["20250701-cohort-001"], "premises": ["007", "=b"]}[targets]
    setback = event.intervals[-1].interval_period
    assert (setback.start.isoformat(), setback.duration.in_hours()) == ("2025-07-01T11:00:00+00:00", 3)


@pytest.fixture(scope="module")
def schemas(shared):
    names = ("openadr3.yaml", "event-interval-payloads.schema.yaml")
    return [yaml.safe_load((shared / "openadr" / name).read_text()) for name in names]


def test_every_form_is_valid_openadr_with_no_unknown_key(any_form, schemas):
    components = schemas[0]["components"]
    for schema in components["schemas"].values():
        if "properties" in schema:
            schema["additionalProperties"] = False
    validator = OAS30Validator(
        {"$ref": "#/components/schemas/eventRequest", "components": components},
        format_checker=oas30_format_checker,
    )
    event = any_form[2]
    validator.validate(event)
    for (payload,) in (interval["payloads"] for interval in event["intervals"]):
        jsonschema.validate(
            payload["values"],
            schemas[1]["definitions"][payload["type"]] | {"$id": "payload", "components": components},
        )
    event["intervals"][0]["intervalPeriod"]["strat"] = "now"
    assert not validator.is_valid(event)
