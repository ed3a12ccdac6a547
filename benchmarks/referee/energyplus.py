"""Houses put through EnergyPlus, a batch to a process."""

import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.referee.envelope import MATERIALS, house
from benchmarks.referee.equipment import CURVES
from benchmarks.referee.regions import HOURS, Region, energyplus_binary


@dataclass(frozen=True)
class Schedules:
    """(8760,) in local standard time."""

    gains_kw: np.ndarray
    heat_f: np.ndarray
    cool_f: np.ndarray


def simulate(
    houses: list[tuple[list[int], Schedules]], region: Region, first: pd.Timestamp, last: pd.Timestamp
) -> np.ndarray:
    """(2, houses, hours) HVAC kWh and indoor °F, over whole days in local standard time."""
    model, columns = _common(first, last), []
    for i, (seed, schedules) in enumerate(houses):
        for kind, objects in house(f"H{i}", seed, region.stock, column=3 * i + 1, x=100.0 * i).items():
            model.setdefault(kind, {}).update(objects)
        columns += [schedules.gains_kw, (schedules.heat_f - 32) / 1.8, (schedules.cool_f - 32) / 1.8]
    rows = slice((first.day_of_year - 1) * 24, last.day_of_year * 24)
    lines = [",".join("0" * len(columns))] * HOURS
    lines[rows] = [",".join(f"{value:.3f}" for value in row) for row in np.array(columns).T[rows]]
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        (work / "in.epJSON").write_text(json.dumps(model))
        (work / "schedules.csv").write_text("\n".join(lines) + "\n")
        (work / "in.epw").write_bytes(region.epw())
        command = [energyplus_binary(), "-w", "in.epw", "in.epJSON"]
        if subprocess.run(command, cwd=work, capture_output=True).returncode:
            raise RuntimeError((work / "eplusout.err").read_text()[:4000])
        out = pd.read_csv(work / "eplusout.csv").rename(columns=lambda name: name.split(":")[0])
    joules, celsius = (
        out[[f"H{i} {part}" for i in range(len(houses))]].to_numpy().T for part in ("HP", "LIVING")
    )
    return np.array([joules / 3.6e6, celsius * 1.8 + 32])


def _common(first: pd.Timestamp, last: pd.Timestamp) -> dict:
    terms = [
        "coefficient1_constant",
        "coefficient2_x",
        "coefficient3_x_2",
        "coefficient4_y",
        "coefficient5_y_2",
        "coefficient6_x_y",
    ]

    def line(a, b):
        return {
            "coefficient1_constant": a,
            "coefficient2_x": b,
            "coefficient3_x_2": 0,
            "minimum_value_of_x": 0,
            "maximum_value_of_x": 2,
        }

    months = pd.date_range("2018-01", periods=12, freq="MS").month_name().str.lower()
    return {
        "Version": {"v": {"version_identifier": "25.2"}},
        "Building": {
            "b": {
                "solar_distribution": "MinimalShadowing",
                "terrain": "Suburbs",
                "minimum_number_of_warmup_days": 1,
                "maximum_number_of_warmup_days": 1,
            }
        },
        "Timestep": {"t": {"number_of_timesteps_per_hour": 4}},
        # One house's steps must not depend on another's.
        "ConvergenceLimits": {"c": {"minimum_system_timestep": 0}},
        "ZoneAirHeatBalanceAlgorithm": {"a": {"algorithm": "AnalyticalSolution"}},
        "GlobalGeometryRules": {
            "g": {
                "starting_vertex_position": "LowerLeftCorner",
                "vertex_entry_direction": "Counterclockwise",
                "coordinate_system": "Relative",
            }
        },
        "RunPeriod": {
            "r": {
                "begin_month": first.month,
                "begin_day_of_month": first.day,
                "begin_year": 2018,
                "end_month": last.month,
                "end_day_of_month": last.day,
                "end_year": 2018,
                "use_weather_file_daylight_saving_period": "No",
            }
        },
        "Site:GroundTemperature:BuildingSurface": {
            "g": {
                f"{m}_ground_temperature": 19 - 4 * np.cos((i - 0.5) * np.pi / 6)
                for i, m in enumerate(months)
            }
        },
        "Material": {
            k: {
                "roughness": "MediumRough",
                "thickness": t,
                "conductivity": c,
                "density": d,
                "specific_heat": s,
            }
            for k, (t, c, d, s) in MATERIALS.items()
        },
        "Construction": {
            "roof": {"outside_layer": "siding"},
            "partition": {"outside_layer": "gypsum"},
            "contents": {"outside_layer": "furniture"},
        },
        "Schedule:Constant": {"one": {"hourly_value": 1}, "dual": {"hourly_value": 4}},
        "Curve:Quadratic": {"flat": line(1, 0), "cycling": line(0.9, 0.1)},
        "Curve:Biquadratic": {
            k: dict(
                zip(terms, v, strict=True),
                minimum_value_of_x=12,
                maximum_value_of_x=27,
                minimum_value_of_y=-30,
                maximum_value_of_y=52,
                minimum_curve_output=0.2,
            )
            for k, v in CURVES.items()
        },
        "Output:Variable": {
            v: {"key_value": "*", "variable_name": v, "reporting_frequency": "Hourly"}
            for v in (
                "Zone Packaged Terminal Heat Pump Electricity Energy",
                "Zone Thermostat Air Temperature",
            )
        },
        "OutputControl:Files": {
            "o": {
                "output_csv": "Yes",
                "output_eso": "No",
                "output_tabular": "No",
                "output_eio": "No",
                "output_audit": "No",
                "output_bnd": "No",
                "output_shd": "No",
                "output_mtd": "No",
            }
        },
    }
