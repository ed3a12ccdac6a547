import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.studies import simulation
from tasks.studies.simulation import simulate_fleet


def test_a_fleet_is_the_same_however_it_is_streamed(tmp_path, monkeypatch):
    simulate_fleet(tmp_path, homes=7, days=5, seed=4, truth=True)
    whole = {name: pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("meter", "truth")}
    monkeypatch.setattr(simulation, "_CHUNK_READINGS", 3 * 5 * 24)
    simulate_fleet(tmp_path, homes=7, days=5, seed=4, truth=True)
    for name, frame in whole.items():
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / f"{name}.parquet"), frame)
    assert len(whole["truth"]) == 7 * 5 * 24


def test_a_file_that_the_user_has_changed_is_never_overwritten(tmp_path):
    config = simulate_fleet(tmp_path, homes=1, days=2, seed=0).config
    config.write_text("mine")
    with pytest.raises(InputError, match="would be lost"):
        simulate_fleet(tmp_path, homes=1, days=2, seed=0)
    assert config.read_text() == "mine"
