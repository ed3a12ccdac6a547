"""System load in made-up files that follow the operators' published forms."""

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tests.tasks.onboarding.reading import inspected
from tests.tasks.readers.files import CHICAGO, by_column, save, stamps, table

EAST, WEST = "America/New_York", "America/Los_Angeles"
# Three days around the autumn change, with no date that shows whether the day or the month comes first.
DAYS = {"Europe/Berlin": "2023-10-28", "Australia/Sydney": "2023-04-01"}


def hours(zone):
    first = pd.Timestamp(DAYS.get(zone, "2023-11-04"))
    return pd.date_range(first, first + pd.Timedelta(days=3), freq="h", tz=zone, inclusive="left")


MW = 9000.0 + np.arange(73) * 37 % 1000
ACTUAL = MW - 100


def ending(at, repeated=""):
    """The date and the hour ending, from 1 to 24, with a mark on the second of the repeated hours."""
    return f"{at:%m/%d/%Y}", f"{at.hour + 1:02}" + repeated * at.fold


def utc(at, form, later=0):
    return f"{at.tz_convert('UTC') + pd.Timedelta(hours=later):{form}}"


def ercot_native(at, mw, actual):
    return [
        (
            " ".join(ending(at)) + ":00" + " DST" * at.fold,
            f'"{actual / 4:,}"',
            3 * actual / 4,
            f'"{actual:,}"',
        )
    ]


def entsoe(at, mw, actual):
    quarters = [at.tz_localize(None) + pd.Timedelta(minutes=15 * n) for n in range(5)]
    spans = [f"{quarters[n]:%d.%m.%Y %H:%M} - {quarters[n + 1]:%d.%m.%Y %H:%M}" for n in range(4)]
    return [(span, mw + step, actual - step) for span, step in zip(spans, (-3, -1, 1, 3), strict=True)]


def aemo(at, mw, actual):
    ends = pd.date_range(at.tz_convert("Etc/GMT-10"), periods=13, freq="5min")[1:]
    return [
        ("NSW1", f"{end:%Y/%m/%d %H:%M:%S}", actual + n - 5.5, 80.5, "TRADE") for n, end in enumerate(ends)
    ]


def caiso(at, mw, actual):
    span = [utc(at, "%Y-%m-%dT%H:%M:%S-00:00", later) for later in (0, 1)]
    return [
        (*span, 0, f"{at:%Y-%m-%d}", at.hour + 1, 0, run, area, label, "SYS_FCST", 1.1, share * load, run, 1)
        for run, label, load in (("DAM", "Demand Forecast Day Ahead", mw), ("ACTUAL", "Total Actual", actual))
        for area, share in (("PGE-TAC", 0.4), ("CA ISO-TAC", 1), ("AZPS", 0.2))
    ]


US = "%m/%d/%Y %I:%M:%S %p"
ISO_NE = '"C","Report"\n"C","Report generated: 11/08/2023 10:00:00 EST"\n'
# The zone, the header, each hour's rows, and which of the two loads the file holds.
FORMS = {
    "ERCOT native": (CHICAGO, "Hour Ending,COAST,EAST,ERCOT", ercot_native, "actual"),
    "ERCOT by zone": (
        CHICAGO,
        "OperDay,HourEnding,NORTH,SOUTH,TOTAL,DSTFlag",
        lambda at, mw, own: [(ending(at)[0], f"{at.hour + 1}:00", 1000, own - 1000, own, "NY"[at.fold])],
        "actual",
    ),
    "ERCOT models": (
        CHICAGO,
        "DeliveryDate,HourEnding,Coast,SystemTotal,Model,InUseFlag,DSTFlag",
        lambda at, mw, _: [
            (ending(at)[0], f"{at.hour + 1}:00", 5, mw + off, model, "NY"[not off], "NY"[at.fold])
            for model, off in (("A3", 70), ("EM"[at.day % 2], 0))
        ],
        "forecast",
    ),
    "PJM metered": (
        EAST,
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified",
        lambda at, mw, own: [
            (utc(at, US), f"{at:{US}}", *areas, share * own, True)
            for areas, share in (
                (("RFC", "WEST", "CE", "CE"), 0.3),
                (("RFC", "WEST", "AEP", "AEPAPT"), 0.7),
                (("RTO",) * 4, 1),
            )
        ],
        "actual",
    ),
    "PJM forecast": (
        EAST,
        "evaluated_at_datetime_utc,evaluated_at_datetime_ept,forecast_datetime_beginning_utc,"
        "forecast_datetime_beginning_ept,forecast_datetime_ending_utc,forecast_area,forecast_load_mw",
        lambda at, mw, _: [
            (
                f"11/{day}/2023 2:17:00 PM",
                f"11/{day}/2023 10:17:00 AM",
                utc(at, US),
                f"{at:{US}}",
                utc(at, US, 1),
                area,
                load + off,
            )
            for day, off in ((3, 0), (2, 500))
            for area, load in (("AEP", 700), ("RTO_COMBINED", mw))
        ],
        "forecast",
    ),
    "ERCOT API": (
        CHICAGO,
        "postedDatetime,deliveryDate,hourEnding,systemTotal,model,inUseFlag,DSTFlag",
        lambda at, mw, _: [
            (
                f"2023-11-03T0{9 - late}:30:00",
                f"{at:%Y-%m-%d}",
                f"{at.hour + 1}:00",
                mw + late,
                "E",
                True,
                at.fold > 0,
            )
            for late in (0, 1)
        ],
        "forecast",
    ),
    "IESO by interval": (
        "America/Toronto",
        "Date,Hour,Interval,Ontario Demand",
        lambda at, mw, own: [
            (utc(at, "%Y-%m-%d", -5), int(utc(at, "%H", -5)) + 1, n + 1, own + n - 5.5) for n in range(12)
        ],
        "actual",
    ),
    "AEMO operational demand": (
        "Australia/Sydney",
        "I,OPERATIONAL_DEMAND,ACTUAL,3,REGIONID,INTERVAL_DATETIME,OPERATIONAL_DEMAND",
        lambda at, mw, own: [
            ("D", "OPERATIONAL_DEMAND", "ACTUAL", 3, "NSW1", utc(at, "%Y/%m/%d %H:%M:%S", later), own)
            for later in (10.5, 11)
        ],
        "actual",
    ),
    "EIA-930 API by subregion": (
        CHICAGO,
        "period,subba,parent,value,value-units",
        lambda at, mw, own: [(utc(at, "%Y-%m-%dT%H", 1), "COAS", "ERCO", own, "megawatthours")],
        "actual",
    ),
    "EIA-930 API in local time": (
        CHICAGO,
        "period,respondent,type,value",
        lambda at, mw, _: [(f"{at + pd.Timedelta(hours=1):%Y-%m-%dT%H%z}"[:-2], "ERCO", "DF", mw)],
        "forecast",
    ),
    "NYISO forecast": (
        EAST,
        '"Time Stamp","Capitl","N.Y.C.","NYISO"',
        lambda at, mw, _: [(f"{at:%m/%d/%Y %H:%M}", 1000, mw - 1000, mw)],
        "forecast",
    ),
    "NYISO integrated": (
        EAST,
        '"Time Stamp","Time Zone","Name","PTID","Integrated Load"',
        lambda at, mw, own: [
            (f"{at:%m/%d/%Y %H:%M:%S}", f"{at:%Z}", name, 61757 + n, load)
            for n, (name, load) in enumerate({"CAPITL": 1000, "WEST": 500, "N.Y.C.": own - 1500}.items())
        ],
        "actual",
    ),
    "ISO-NE": (
        EAST,
        ISO_NE + '"H","Date","Hour Ending","Total Load"\n"H","Date","HE","MWh"',
        lambda at, mw, own: [("D", *ending(at, "X"), own)],
        "actual",
    ),
    "ISO-NE forecast": (
        EAST,
        ISO_NE + '"H","Forecast Date","Hour","Reliability Region","MW","%","Published Date"',
        lambda at, mw, _: [
            ("D", *ending(at, "X"), zone, share * mw, 100 * share, "11/03/2023 09:30:00")
            for zone, share in ((".Z.MAINE", 0.25), (".Z.VERMONT", 0.75))
        ],
        "forecast",
    ),
    "CAISO": (
        WEST,
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,MARKET_RUN_ID,"
        "TAC_AREA_NAME,LABEL,XML_DATA_ITEM,POS,MW,EXECUTION_TYPE,GROUP",
        caiso,
        "forecast actual",
    ),
    "SPP forecast": (
        CHICAGO,
        "Interval,GMTIntervalEnd,MTLF,Averaged Actual",
        lambda at, mw, own: [
            (f"{at + pd.Timedelta(hours=1):%m/%d/%Y %H:%M:%S}", utc(at, "%m/%d/%Y %H:%M:%S", 1), mw, own)
        ],
        "forecast actual",
    ),
    "SPP hourly": (
        CHICAGO,
        "MarketHour, CSWS, EDE, WR",
        lambda at, mw, own: [(utc(at, "%m/%d/%Y %H:%M:%S", 1), 100, 200, own - 300)],
        "actual",
    ),
    "IESO": (
        "America/Toronto",
        "\\\\Hourly Demand Report,,,\n\\\\Created at 2023-11-08 07:30:00,,,\nDate,Hour,Market "
        "Demand,Ontario Demand",
        lambda at, mw, own: [(utc(at, "%Y-%m-%d", -5), int(utc(at, "%H", -5)) + 1, own + 900, own)],
        "actual",
    ),
    "AEMO": ("Australia/Sydney", "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", aemo, "actual"),
    "ENTSO-E": (
        "Europe/Berlin",
        "Time (CET/CEST),Day-ahead Total Load Forecast [MW] - BZN|DE-LU,Actual Total Load [MW] - BZN|DE-LU",
        entsoe,
        "forecast actual",
    ),
    "ENTSO-E by MTU": (
        "Europe/Berlin",
        "MTU (UTC),Area,Actual Total Load (MW),Day-ahead Total Load Forecast (MW)",
        lambda at, mw, own: [(" - ".join(utc(at, "%d/%m/%Y %H:%M", n) for n in (0, 1)), "BZN|FR", own, mw)],
        "forecast actual",
    ),
    "EIA-930 balance": (
        CHICAGO,
        "Balancing Authority,Data Date,Hour Number,UTC Time at End of Hour,Demand Forecast (MW),Demand (MW),"
        "Net Generation (MW),Demand (MW) (Adjusted)",
        lambda at, mw, own: [
            ("ERCO", ending(at)[0], 1, utc(at, US, 1), f'"{mw:,.0f}"', f'"{own:,.0f}"', 5, 7)
        ],
        "forecast actual",
    ),
    "EIA-930 grid monitor": (
        CHICAGO,
        "Region Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh),Net Generation (MWh)",
        lambda at, mw, own: [
            ("TEX", f"{at + pd.Timedelta(hours=1):%m/%d/%Y %I %p %Z}".replace("M ", ".m. "), own, mw, 5)
        ],
        "forecast actual",
    ),
    "EIA-930 API": (
        CHICAGO,
        "period,respondent,respondent-name,type,type-name,value,value-units",
        lambda at, mw, own: [
            (utc(at, "%Y-%m-%dT%H", 1), "ERCO", "Texas", *row, "megawatthours")
            for row in (
                ("D", "Demand", own),
                ("DF", "Day-ahead demand forecast", mw),
                ("NG", "Net generation", 5),
            )
        ],
        "forecast actual",
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_an_operators_file_is_read_unaided_across_a_clock_change(tmp_path, name):
    zone, header, rows_of, loads = FORMS[name]
    rows = [row for hour in zip(hours(zone), MW, ACTUAL, strict=True) for row in rows_of(*hour)]
    file = save(tmp_path, table(header, rows) + '"T","73 lines"\n' * name.startswith("ISO-NE"))
    found, frame = inspected(file, None, zone)
    assert pd.to_datetime(frame["timestamp"], utc=True).tolist() == hours(zone).tolist()
    for load, mw in (("forecast", MW), ("actual", ACTUAL)):
        np.testing.assert_allclose(frame[f"{load}_kw"], 1000 * mw if load in loads else np.nan)
    pd.testing.assert_frame_equal(inspected(file, "system_load", zone, found.mapping)[1], frame)


def load(tmp_path, text, **keys):
    found, frame = inspected(save(tmp_path, text), "system_load", CHICAGO, keys)
    return frame["forecast_kw"].tolist(), " ".join(found.warnings)


DAY, VALUES = stamps("2023-07-14", 24), MW[:24]


@pytest.mark.parametrize(
    ("header", "cell", "factor"),
    [
        ("time,load_kwh", "{}", 4),
        ("time,load", "{} kWh", 4),
        ("Unit: MWh\ntime,load", "{}", 4000),
        ("time,load_kw", "{} kWh", 4),
        ("time,load_kwh", "{} kW", 1),
        ("Unit: MW\ntime,load", "{}", 1000),
    ],
)
def test_quarters_of_energy_add_up_wherever_the_unit_is(tmp_path, header, cell, factor):
    text = by_column(header, stamps("2023-07-14", 96, 15), map(cell.format, np.repeat(VALUES, 4)))
    assert load(tmp_path, text) == (pytest.approx(VALUES * factor), "")


def test_an_hour_that_lacks_a_quarter_is_not_read_low(tmp_path):
    rows = list(zip(stamps("2023-07-14", 96, 15), np.repeat(VALUES, 4), strict=True))
    kw, warnings = load(tmp_path, table("time,load_kwh", rows[:41] + rows[42:]))
    assert (kw, "only some of their intervals" in warnings) == (pytest.approx(4 * VALUES), True)


def zones(shares):
    return table(
        "time,zone,load_kw", [(at, *own) for at, kw in zip(DAY, VALUES, strict=True) for own in shares(kw)]
    )


def test_zones_are_chosen_or_added_up_and_never_mixed(tmp_path):
    text = zones(lambda kw: [("north", 100), ("south", kw)])
    with pytest.raises(
        InputError, match=r'(?s)each "zone": north, south.*zone = \["south"\].*sum_rows = true'
    ):
        load(tmp_path, text)
    assert load(tmp_path, text, where={"Zone": "SOUTH"}) == (VALUES.tolist(), "")
    assert load(tmp_path, text, sum_rows=True) == ((VALUES + 100).tolist(), "")
    kw, warnings = load(tmp_path, text.replace(f"{DAY[3]},north,100\n", ""), sum_rows=True)
    assert len(load(tmp_path, text + "2023-07-16 12:00,north,100\n", sum_rows=True)[0]) == 24
    assert (kw, "lack a part" in warnings) == (np.delete(VALUES + 100, 3).tolist(), True)


def test_a_total_is_not_added_to_its_parts_in_silence(tmp_path):
    text = zones(lambda kw: [("north", 1000), ("south", kw - 1000), ("Statewide", kw)])
    assert "Statewide was added to the other rows" in load(tmp_path, text, sum_rows=True)[1]
    assert load(tmp_path, text, sum_rows=True, unless={"zone": "Statewide"}) == (VALUES.tolist(), "")


@pytest.mark.parametrize("spread", [np.repeat, np.tile])
def test_rows_that_nothing_tells_apart_add_up_through_the_repeated_hour(tmp_path, spread):
    text = by_column("time,load_kw", spread(stamps("2023-11-05", 25), 2), spread(MW[:25] / 2, 2))
    assert load(tmp_path, text, sum_rows=True) == (MW[:25].tolist(), "")


def test_24_values_hold_for_every_day(tmp_path):
    assert load(tmp_path, by_column("hour,load_mw", range(1, 25), VALUES))[0] == (1000 * VALUES).tolist()
