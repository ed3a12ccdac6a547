"""Files of every kind, with answers that were worked out elsewhere: unaided, and with a stated mapping."""

import csv
import json

import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.onboarding.sorting import sort_file
from tasks.settings.schema import Formats
from tasks.store.listing import find_file
from tests.tasks.onboarding.reading import inspected

MW, END = {"unit": "MW"}, {"stamp": "end"}
UTC_C = {"unit": "C", "timezone": "UTC"}
EPW = ["year", "month", "day", "hour", "minute", "flags", "temp"]
PHASES = {
    "time_column": ["Precool Start", "Event Start"],
    "end_column": ["Event Start", "Event End"],
    "value_column": ["Precool Offset", "Event Offset"],
}
STATED = {
    "ercot_native_load.xlsx": {"value_column": "ERCOT"} | MW | END,
    "ercot_native_load_autumn.csv": {"value_column": "load_mw"} | END,
    "ercot_forecast_models.csv": {"value_column": "SystemTotal", "where": {"InUseFlag": "Y"}} | MW,
    "ercot_forecast_early_month.csv": {"value_column": "load_mw", "day_first": False},
    "nyiso_isolf.csv": {"value_column": "NYISO"} | MW,
    "nyiso_pal.csv": {"value_column": "Load", "where": {"Name": "N.Y.C."}} | MW,
    "eia930_balance.csv": {
        "value_column": "Demand Forecast (MW)",
        "time_column": "Local Time at End of Hour",
    },
    "gridstatus_forecast.csv": {"time_column": "Interval Start", "value_column": "Load Forecast"} | MW,
    "ieso_demand.csv": {"value_column": "Ontario Demand", "timezone": "UTC-05:00", "skip_rows": 3} | MW | END,
    "load_mwh_unit_line.csv": {"unit": "MWh"},
    "load_quarters_ending.csv": END | {"minutes": 15},
    "load_quarters_ending_24_00.csv": END | {"date_column": "Date", "time_column": "Interval Ending"},
    "load_forecast_beside_actual.csv": {"value_column": "Forecast (MW)", "actual_column": "Actual Load (MW)"},
    "events_fleet_wide.csv": {"everyone": True, "date_column": "Event Date", "time_column": "Start Time"},
    "events_duration.csv": {"time_column": "Event Start", "duration_column": "Duration (min)"},
    "events_hours_ending.csv": {"time_column": "Start HE", "end_column": "End HE"} | END,
    "events_celsius_unit_column.csv": {"value_column": "offset", "unit": "C"},
    "events_heating_setback.csv": {"scale": -1},
    "events_cancelled_status.csv": {"where": {"Event Status": "Completed"}},
    "events_precool_columns.csv": PHASES,
    "events_window.csv": {"date_column": "Event Date", "time_column": "Event Window"},
    "events_offset_named_offset.csv": {"value_column": "offset", "unit": "F"},
    "feeders_rating_mva_peak_mw.csv": {"value_column": "Rating (MVA)"} | MW,
    "feeders_circuit_ratings.csv": {"id_column": "Circuit", "value_column": "Summer Normal Rating (kW)"},
    "premises_enrolment_status.csv": {"where": {"Enrollment Status": "Enrolled"}},
    "premises_circuit_move_out.csv": {"columns": {"Removal Date": [""], "Move Out Date": [""]}},
    "premises_unenrol_date.csv": {"columns": {"Unenroll Date": [""]}},
    "premises_thermostat_id.csv": {"id_column": "thermostat_id"},
    "nsrdb_psm_local_standard.csv": {"skip_rows": 2, "unit": "C", "timezone": "UTC-07:00"},
    "energyplus.epw": {"skip_rows": 8, "header": EPW, "unit": "C", "timezone": "UTC-06:00"} | END,
    "ghcnh.psv": UTC_C | {"value_column": "temperature", "time_column": "DATE"},
    "meteostat_python.csv": UTC_C,
    "visual_crossing.csv": {"id_column": "name", "unit": "F", "wind_column": "windspeed", "wind_unit": "mph"},
    "weather_doubled_hour.csv": {"missing": [116.2]},
    "comed_anonymous_data.csv": {
        "interval_columns": ["INTERVAL_HR0030_ENERGY_QTY", "INTERVAL_HR2400_ENERGY_QTY"],
        "unit": "kWh",
    },
    "datadis_surplus.csv": {"value_column": "Consumo_kWh", "export_column": "Energia_vertida_kWh"},
    "utilityapi_intervals.csv": {"id_column": "meter_uid", "value_column": "interval_kWh"},
    "ausgrid_solar_homes.csv": {"channels": {"GC": "import", "CL": "import", "GG": "export"}, "unit": "kWh"},
    "hydroquebec_dual_rate.csv": {"id_column": "Contrat", "value_column": ["kWh bas", "kWh Haut"]},
    "meter_reset_spike.csv": {"missing": [-1400]},
}
# Unaided, these are refused or warned of, and do not give the expected answer.
NOT_UNAIDED = {
    "nyiso_pal.csv",
    "visual_crossing.csv",
    "weather_doubled_hour.csv",
    "load_quarter_missing_mwh.csv",
}


@pytest.fixture
def rows(shared):
    with (shared / "formats/stated/expected.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    return [row | {"file": find_file(str(shared / "formats/stated" / row["file"]), "")} for row in rows]


def answers(kind, frame):
    if kind in ("feeders", "premises"):
        terms = frame.set_index(frame.columns[0])
        own = terms["limit_kw"] if kind == "feeders" else terms[["feeder", "available"]].apply(list, axis=1)
        return {"answer": own.to_dict()}
    if kind == "events":
        first = frame.sort_values("start").iloc[0]
        times = {"first": pd.Timestamp(first["start"]), "first_end": pd.Timestamp(first["end"])}
        return times | {
            "events": frame["start"].str[:10].nunique(),
            "rows": len(frame),
            "offset_f": first["offset_f"],
        }
    times = pd.to_datetime(frame["timestamp"], utc=True)
    values = frame["forecast_kw"].fillna(frame["actual_kw"]) if kind == "system_load" else frame.iloc[:, 2]
    found = {"first": times.min(), "hours": len(frame), "peak_hour": values.groupby(times).sum().idxmax()}
    found |= dict.fromkeys(("homes", "stations"), frame.iloc[:, 0].nunique(dropna=False))
    return found | {"peak_kw": values.max(), "total_kwh": values.sum(), "mean_temp_f": values.mean()}


def wrong(row, frame):
    """Return the figures that differ from the expected ones."""

    def agrees(key, value):
        if key == "answer":
            return value == json.loads(row[key])
        if isinstance(value, pd.Timestamp):
            return value == pd.Timestamp(row[key])
        return value == pytest.approx(float(row[key]), rel=1e-4)

    return {key: own for key, own in answers(row["kind"], frame).items() if row[key] and not agrees(key, own)}


def test_stated(rows, subtests):
    for row in rows:
        with subtests.test(row["file"].name):
            _, frame = inspected(row["file"], row["kind"], row["timezone"], STATED.get(row["file"].name))
            if (
                row["file"].name == "load_quarter_missing_mwh.csv"
            ):  # Half of its peak hour is not in the file.
                assert wrong(row, frame) == {"peak_kw": pytest.approx(float(row["peak_kw"]), rel=0.01)}
            else:
                assert wrong(row, frame) == {}


def test_unaided_each_is_right_or_says_that_it_may_not_be(rows, subtests):
    for row in rows:
        with subtests.test(row["file"].name):
            try:
                found, frame = inspected(row["file"], row["kind"], row["timezone"])
                missed, said = wrong(row, frame), found.warnings
            except InputError as error:
                missed = said = str(error)
            assert (missed and said) if row["file"].name in NOT_UNAIDED else not missed, (missed, said)


def test_each_is_sorted_as_its_kind(rows):
    sorts = {
        row["file"].name: sort_file(row["file"], Formats(timezone=row["timezone"] or "UTC")).kind
        for row in rows
    }
    assert sorts == {row["file"].name: row["kind"] for row in rows}


@pytest.mark.parametrize("folder", ["formats", "formats/field", "formats/stated"])
def test_the_mapping_that_is_shown_reads_the_file_the_same(shared, subtests, folder):
    with (shared / folder / "expected.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["kind"] != "refused"]
    for row in rows:
        file = find_file(str(shared / folder / row["file"]), "")
        needed = (
            {"unit": "kWh"} if "tariffs" in file.name else {"unit": "F"} if "crossing" in file.name else {}
        )
        with subtests.test(file.name):
            found, frame = inspected(file, row["kind"], row["timezone"], needed)
            again, same = inspected(file, row["kind"], row["timezone"], found.mapping)
            pd.testing.assert_frame_equal(same, frame)
            assert again.mapping == found.mapping
