"""What a run says of its input files."""

import pandas as pd

from tasks.cluster import no_progress
from tasks.forecast.checks import check_day
from tasks.forecast.fit import fit_models
from tasks.inputs.day import gather_inputs
from tests.fleets import DAY, InProcess, forecast_day


def test_the_findings_have_every_reader_s_warnings_and_name_ignored_columns(fleet):
    premises = pd.read_csv(fleet.folder / "premises.csv", dtype=str)
    premises = premises.assign(town="Zürich", feeder="F1", opt_out=["yes"] + [""] * (len(premises) - 1))
    premises.to_csv(fleet.folder / "premises.csv", index=False, encoding="cp1252")
    (fleet.folder / "goal.csv").write_text("Ziel für heute (kWh)\n" + "1\n" * 24, "cp1252")
    fleet.config.write_text(
        f'# für uns\ntimezone = "{fleet.settings.timezone}"\ngoal.kwh = "goal.csv"\n'
        'inputs = { meter = "meter.parquet", weather = "weather.parquet", premises = "premises.csv" }\n'
        'premises_format.columns = { opt_out = "unavailable" }\n',
        "cp1252",
    )
    inputs, models, forecast = forecast_day(fleet)
    findings = check_day(inputs, models, forecast, InProcess())
    warned = {warning.partition(":")[0] for warning in findings.warnings if "not UTF-8" in warning}
    assert warned == {"setback.toml", "goal.csv", "premises.csv"}
    assert 'These columns of premises.csv are ignored: "town".' in findings.notes
    assert not any("feeder" in warning for warning in findings.warnings)
    assert (~inputs.premises.table["available"]).sum() == 1


def test_a_folder_for_each_home_names_it(fleet):
    meter = fleet.read("meter")
    homes = sorted(meter["premise_id"].unique())[:2]
    for home in homes:
        own = meter[meter["premise_id"] == home].drop(columns="premise_id")
        (fleet.folder / "homes" / home).mkdir(parents=True)
        for name, month in own.groupby(own["timestamp"].dt.strftime("%Y-%m")):
            fleet.write(f"homes/{home}/{name}", month)
        fleet.write(f"homes/{home}/usage", own[-48:])
    fleet.edit('"meter.parquet"', '"homes"')
    inputs = gather_inputs(fleet.settings, DAY)
    assert inputs.history.size == 2
    assert fit_models(inputs, InProcess(), no_progress).fitted == 2
    assert inputs.warnings() == []
