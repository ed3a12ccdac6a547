import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
import yaml
from openapi_schema_validator import OAS30Validator, oas30_format_checker

from tasks.days import Day
from tasks.plan.cohorts import find_cohorts
from tasks.publish.exports import write_exports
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


def test_every_event_is_valid_openadr_with_no_unknown_key(exported, shared):
    components = yaml.safe_load((shared / "openadr/openadr3.yaml").read_text())["components"]
    for schema in components["schemas"].values():
        if "properties" in schema:
            schema["additionalProperties"] = False
    validator = OAS30Validator(
        {"$ref": "#/components/schemas/eventRequest", "components": components},
        format_checker=oas30_format_checker,
    )
    for event in events(exported[1]):
        validator.validate(event)
    event["intervals"][0]["intervalPeriod"]["strat"] = "now"
    assert not validator.is_valid(event)
