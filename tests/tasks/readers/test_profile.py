import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.readers import read_profile
from tests.tasks.readers.files import CHICAGO, save, stamps, table, workbook

VALUES = (np.arange(24) * 7 % 24 + 10.5).tolist()
HOURS = list(range(24))


@pytest.fixture
def profile(tmp_path):
    def read(content, day="2023-07-14", name="goal"):
        hours = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(hours=23), freq="h", tz=CHICAGO)
        return read_profile(save(tmp_path, content, "goal.csv"), name, hours).tolist()

    return read


def columns(header, *values):
    return table(header, zip(*values, strict=True)).lstrip()


@pytest.mark.parametrize(
    "content",
    [
        columns("", VALUES),
        columns("kWh", VALUES),
        columns("Summer goal\n\ngoal", VALUES) + "Total,516\n",
        columns("kwh", VALUES).replace(".", ","),
        columns("", HOURS, VALUES),
        columns("hour,value", range(1, 25), VALUES),
        columns("goal,hour", VALUES[::-1], HOURS[::-1]),
        columns("Hour ending,Goal (MWh)", [*range(1, 24), 0], np.divide(VALUES, 1000)),
        columns("hour,target\n,Wh", HOURS, np.multiply(VALUES, 1000)),
        columns("time,penalty,goal", stamps("2023-07-14", 24, form="%I:%M %p"), HOURS, VALUES),
        columns("time,kwh", [f"{hour}:00-{hour + 1}:00" for hour in HOURS], VALUES),
        columns("Stunde,Ziel", HOURS, VALUES).replace(",", ";").replace(".", ",").encode("utf-16"),
        table("", [VALUES]),
        table("", [["hour", *HOURS], ["kWh", *VALUES]]),
        workbook({"Penalty": [[1]] * 24, "Goal": [["hour", "kWh"], *zip(HOURS, VALUES, strict=True)]}),
        pd.DataFrame({"kwh": VALUES}).to_parquet(),
        pd.DataFrame({"kwh": VALUES}).to_csv(),
        columns("timestamp,kwh", stamps("2023-07-13", 72), [1] * 24 + VALUES + [""] * 24),
        columns("timestamp,kwh", pd.date_range("2023-07-14 05:00Z", periods=24, freq="h"), VALUES),
        columns("interval_end,kwh", stamps("2023-07-14 01:00", 24), VALUES),
        columns("date,hour ending,goal", ["7/14/2023"] * 24, range(1, 25), VALUES),
    ],
    ids=range(21),
)
def test_forms(profile, content):
    assert profile(content) == pytest.approx(VALUES)


def test_one_file_for_goal_and_penalty(profile):
    assert profile(columns("hour,goal_kwh,penalty", HOURS, [1] * 24, VALUES), name="penalty") == VALUES


def test_days_of_23_and_25_hours(profile):
    assert profile(columns("", VALUES), "2023-03-12") == VALUES[:2] + VALUES[3:]
    assert profile(columns("", VALUES), "2023-11-05") == VALUES[:2] + VALUES[1:]
    assert profile(columns("time,kwh", stamps("2023-11-05", 25), range(25)), "2023-11-05") == list(range(25))
    wall = [f"2023-11-05 {hour}:00" for hour in HOURS]
    assert profile(columns("time,kwh", wall, VALUES), "2023-11-05") == VALUES[:2] + VALUES[1:]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (columns("kwh", VALUES[1:]), "23 values.*Give 24"),
        (columns("kwh", [*VALUES, 1]), "25 values"),
        (columns("hour,kwh", [1, *HOURS[1:]], VALUES), "each hour once"),
        (columns("hour,kwh", HOURS, [-1, *VALUES[1:]]), "row 2.*0 or more"),
        (columns("hour,kwh", HOURS, ["lots", *VALUES[1:]]), 'row 2.*"lots"'),
        (columns("hour,a,b", HOURS, VALUES, VALUES), 'under the header "goal"'),
        (columns("hour;kwh", [f"{hour};1,200" for hour in HOURS]), "thousands mark"),
        (columns("time,kwh", stamps("2023-07-13", 24), VALUES), "no goal for 2023-07-14 00:00"),
        (columns("time,kwh", stamps("2023-07-14", 48, 30), VALUES * 2), "row 3.*on the hour"),
        (columns("time,kwh", stamps("2023-07-14", 24) * 2, VALUES + VALUES[::-1]), "row 26.*second goal"),
    ],
    ids=range(10),
)
def test_mistakes_are_named(profile, content, message):
    with pytest.raises(InputError, match=rf"goal\.csv.*{message}"):
        profile(content)
