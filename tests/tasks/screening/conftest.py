import pytest

from tests.tasks.screening.troubles import Inputs, plan, settle


@pytest.fixture(scope="session")
def sound(tmp_path_factory):
    """The inputs as simulated, which no test changes."""
    return Inputs.simulated(tmp_path_factory.mktemp("sound"))


@pytest.fixture(scope="session")
def clean(sound, tmp_path_factory):
    """The plan and the settlement that they give."""
    fleet = sound.write(tmp_path_factory.mktemp("clean"))
    return plan(fleet), settle(fleet)


@pytest.fixture
def inputs(sound):
    return sound.copy()
