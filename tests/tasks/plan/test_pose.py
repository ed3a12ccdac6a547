import numpy as np
import pandas as pd

from tasks.plan.pose import pose_problem
from tests.fleets import forecast_day


def test_the_problem_is_the_cube_under_each_premises_terms(fleet):
    premises = pd.read_csv(fleet.folder / "premises.csv").assign(
        available="yes", budget=np.nan, compliance=np.nan
    )
    premises.loc[0, "available"], premises.loc[1, "budget"], premises.loc[2:9, "compliance"] = "no", 0.5, 0.4
    premises.sample(frac=1, random_state=0).to_csv(fleet.folder / "premises.csv", index=False)
    inputs, _, forecast = forecast_day(fleet)
    posed = pose_problem(inputs, forecast)
    response = forecast.cube["response"].sel(moment="mean").to_numpy()
    assert list(posed.problem.budget[:3]) == [0, 0.5, 3]
    compliance = premises["compliance"].fillna(1).to_numpy()[:, None]
    np.testing.assert_allclose(posed.problem.mean * posed.direction, 5 * compliance * response)
