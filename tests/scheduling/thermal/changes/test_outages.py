import numpy as np
import pytest

from scheduling.thermal import (
    CannotFitError,
    Finding,
    OutageSummary,
    SharedOutage,
    fit_premise,
    merged_findings,
    shared_outages,
)
from scheduling.thermal.changes.outages import NearZero, find_outages
from tests.scheduling.thermal.made_up import plain_home, weather

MONTH = weather(28)


def noise(hours, seed=0):
    return np.random.default_rng(seed).normal(0, 0.025, hours)


def test_brief_zeros_are_an_outage_and_lasting_noise_a_dead_meter_whatever_the_gaps():
    kwh = plain_home(MONTH)
    kwh[100:106], kwh[400:] = 0, noise(272)
    kwh[200:260] = kwh[500:520] = kwh[-5:] = np.nan
    kwh[-6] = 0.1
    aside, findings = find_outages(kwh, NearZero.of(kwh))
    assert findings == [Finding("outage", 572, 566), Finding("dead meter", 272, 0)]
    assert np.flatnonzero(aside).tolist() == [*range(99, 108), *range(399, 669)]


def test_a_meter_dead_for_nearly_all_its_history_cannot_be_fitted():
    with pytest.raises(CannotFitError, match="dead meter"):
        fit_premise(np.append(plain_home(MONTH)[:100], noise(572)), MONTH)


def test_an_outage_is_shared_only_if_homes_lose_power_together():
    kwh = np.array([plain_home(MONTH, seed=seed) for seed in range(40)])
    for home in range(8):
        kwh[home, 50 * home :] = noise(672 - 50 * home, home)
    kwh[10:22, 500:509] = kwh[30:37, -20:] = 0
    whole, shards = OutageSummary.of(kwh), OutageSummary.of(kwh[:13]) + OutageSummary.of(kwh[13:])
    assert shared_outages(whole) == [SharedOutage(172, 163, 12), SharedOutage(20, 0, 7)]
    assert shared_outages(shards) == shared_outages(whole)


def test_a_models_findings_and_a_forecasts_merge_on_the_forecasts_clock():
    fitted = [Finding("new car", 2000), Finding("dead meter", 1500, 900), Finding("empty home", 800)]
    recent = [Finding("empty home", 672, 48), Finding("dead meter", 48)]
    assert merged_findings(fitted, recent, model_age_hours=100) == (
        Finding("new car", 2100),
        Finding("empty home", 900, 48),
        Finding("dead meter", 48),
    )
