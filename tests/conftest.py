import logging
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

_prefect_home = tempfile.TemporaryDirectory(prefix="setback-tests-", ignore_cleanup_errors=True)

# Set before any library reads them: nothing that the tests start may leave the machine.
for name in [name for name in os.environ if name.startswith(("SETBACK_", "PREFECT_", "AWS_"))]:
    del os.environ[name]
os.environ.update(
    PREFECT_HOME=_prefect_home.name,
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_WORKER_WEBSERVER_HOST="127.0.0.1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummysecret",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def caplog(caplog, monkeypatch):
    """Capture the project's log at its own loggers, whatever earlier tests have done to the root's."""
    for logger in map(logging.getLogger, ("flows", "tasks", "scheduling")):
        monkeypatch.setattr(logger, "handlers", [*logger.handlers, caplog.handler])
        monkeypatch.setattr(logger, "propagate", False)
    return caplog


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A small simulated fleet, which no test changes."""
    from tasks.studies.simulation import simulate_fleet
    from tests.fleets import HOMES, Fleet

    folder = tmp_path_factory.mktemp("simulated")
    simulate_fleet(folder, homes=HOMES, days=60, seed=1)
    return Fleet(folder)


@pytest.fixture
def fleet(simulated, tmp_path):
    """A copy of that fleet for one test, with no store yet."""
    return simulated.copy(tmp_path / "fleet")
