import pytest

from tests.tasks.screening.troubles import EVENT, Inputs, at, plan, settle


@pytest.fixture(scope="session")
def sound(tmp_path_factory):
    """The inputs as simulated, which no test changes."""
    return Inputs.simulated(tmp_path_factory.mktemp("sound"))


@pytest.fixture(scope="session")
def clean(sound, tmp_path_factory):
    """The plan and the settlement that they give."""
    fleet = sound.write(tmp_path_factory.mktemp("clean"))
    return plan(fleet), settle(fleet)


@pytest.fixture(scope="session")
def uncalibrated(sound, tmp_path_factory):
    """The plan without the event's readings, which is the best there is when a fault covers the event."""
    inputs = sound.copy()
    inputs.kwh.loc[at(EVENT) : at(EVENT, 35)] = float("nan")
    return plan(inputs.write(tmp_path_factory.mktemp("uncalibrated")))


@pytest.fixture
def inputs(sound):
    return sound.copy()
