"""Forecast skill on fleets and the simulator: python -m benchmarks.forecasts DATA [REFEREE...]."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.support.replay import (
    SIMULATED_DAY,
    Fleet,
    Replay,
    circuit_slopes,
    in_season,
    read_fleet,
    replay,
    simulated_fleet,
    simulated_hours,
)
from scheduling.simulator import simulate_homes
from scheduling.thermal.checks.scores import score

MONTHS = {
    "austin_simulated": ("2018-02", "2018-06", "2018-08", "2018-12"),
    "vermont_simulated": ("2018-02", "2018-07", "2018-10", "2018-12"),
    "swiss_measured": ("2019-12", "2020-01", "2020-02", "2020-03"),
    "indiana_measured": ("2016-03", "2016-06"),
}
FURTHER_MONTHS = {
    "austin_simulated": ("2018-07", "2018-09", "2018-11"),
    "vermont_simulated": ("2018-03", "2018-08", "2018-11"),
}
"""For `thermal` and the response, whose constants were not chosen on them."""
REFEREE_MONTHS = {"austin": ("2018-07", "2018-08"), "virginia": ("2018-11", "2018-12")}
REFEREE_HOMES = 160
NEAR_HOURS = 35 * 24


def load_row(fleet: Fleet, days: Replay) -> tuple[str, float]:
    """The table's cells, and the fleet error as a share of the regression's."""
    actual = fleet.kwh[:, days.hours]
    ours = score(actual, days.load, days.variance, days.fleet_variance)
    scores = [score(actual, days.ten_days), score(actual, days.regression), ours]
    errors = " | ".join(f"{s.home_cv_rmse:.3f} / {s.fleet_cv_rmse:.3f}" for s in scores)
    cells = (
        f"{ours.homes} | {errors} | {ours.bias:+.1%} | {ours.home_coverage:.0%} / {ours.fleet_coverage:.0%}"
    )
    return cells, ours.fleet_cv_rmse / scores[1].fleet_cv_rmse


def response_row(fleet: Fleet, days: Replay) -> str:
    temp_f = fleet.temp_f[fleet.station, days.hours]
    whole_days = (len(temp_f), temp_f.shape[1] // 24, 24)
    daily_f, daily = (
        x[:, : 24 * whole_days[1]].reshape(whole_days).mean(axis=2) for x in (temp_f, days.response)
    )
    cooling = np.nanmean(daily) > 0
    daily[~in_season(daily_f, cooling=cooling)] = np.nan
    forecast = np.isfinite(daily).any(axis=1)
    response = np.nanmean(daily[forecast], axis=1)
    cells = [f"{response.mean():.4f}"]
    for hours in (slice(None), slice(days.hours.start - NEAR_HOURS, days.hours.stop + NEAR_HOURS)):
        slopes = circuit_slopes(fleet, cooling=cooling, hours=hours)[forecast]
        known = np.isfinite(slopes)
        correlation = f"{np.corrcoef(response[known], slopes[known])[0, 1]:.2f}" if known.sum() > 2 else "-"
        cells.append(f"{slopes[known].mean():.4f} / {correlation}")
    thermal = score(fleet.hvac_kwh[:, days.hours], days.thermal)
    cells += [f"{thermal.home_cv_rmse:.2f} / {thermal.fleet_cv_rmse:.2f}", f"{thermal.bias:+.0%}"]
    return " | ".join(cells)


def simulator_row(days: int, seed: int) -> str:
    times, weather = simulated_hours(days, seed)
    homes = simulate_homes(0, 200, weather, seed)
    fleet = simulated_fleet(times, weather, homes)
    week = replay(fleet, "2025-08-21", SIMULATED_DAY, baselines=False)
    forecast = np.isfinite(week.response).all(axis=1)
    ours, truth = week.response[forecast].mean(axis=1), homes.response[forecast, week.hours].mean(axis=1)
    without = np.abs(ours[~homes.has_hvac[forecast]]).sum() / np.abs(ours).sum()
    thermal = score(fleet.hvac_kwh[:, week.hours], week.thermal)
    return (
        f"{ours.mean():.4f} | {truth.mean():.4f} | {np.corrcoef(ours, truth)[0, 1]:.2f} | {without:.1%} | "
        f"{thermal.home_cv_rmse:.2f} / {thermal.fleet_cv_rmse:.2f} | {thermal.bias:+.0%}"
    )


def month_of(fleet: Fleet, month: str, *, baselines: bool = True) -> Replay:
    return replay(fleet, f"{month}-08", min(f"{month}-28", str(fleet.times[-1].date())), baselines=baselines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the public fleets")
    parser.add_argument("referees", type=Path, nargs="*", help="fleets that the referee made")
    options = parser.parse_args()
    runs = [(name, read_fleet(options.data / name), months) for name, months in MONTHS.items()]
    for folder in options.referees:
        region = json.loads((folder / "fleet.json").read_text())["region"]
        fleet, months = read_fleet(folder, REFEREE_HOMES), REFEREE_MONTHS[region]
        runs += [
            (region, fleet, months),
            (f"{region}, no wind", replace(fleet, wind_m_s=None), months),
            (f"{region}, no sunshine", replace(fleet, ghi_w_m2=None), months),
        ]

    print("| fleet | month | homes | ten-day mean | regression | setback | bias | in the 80% band |")
    responses, ratios = [], {}
    for name, fleet, months in runs:
        for month in months:
            days = month_of(fleet, month)
            cells, ratio = load_row(fleet, days)
            print(f"| {name} | {month} | {cells} |", flush=True)
            responses.append(f"| {name} | {month} | {response_row(fleet, days)} |")
            if len(fleet.kwh) > 1:
                ratios.setdefault(name, []).append(ratio)
        for month in FURTHER_MONTHS.get(name, ()):
            cells = response_row(fleet, month_of(fleet, month, baselines=False))
            responses.append(f"| {name} | {month} † | {cells} |")
    ratios["the public fleets together"] = [ratio for name in MONTHS for ratio in ratios.get(name, [])]
    print("\n| fleet | fleet error below the regression's |")
    print(*(f"| {name} | {1 - np.mean(found):.1%} |" for name, found in ratios.items()), "", sep="\n")
    print("| fleet | month | response | circuits, whole record | circuits, nearby | thermal error | bias |")
    print(*responses, sep="\n")
    print("\n| days | seed | response | truth | correlation | without HVAC | thermal error | bias |")
    for days_simulated, seed in ((42, 0), (120, 0), (120, 1), (365, 2)):
        print(f"| {days_simulated} | {seed} | {simulator_row(days_simulated, seed)} |", flush=True)


if __name__ == "__main__":
    main()
