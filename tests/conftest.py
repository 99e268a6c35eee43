import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bms.cli import main
from tests.shared_builds import shared_image

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    """Sets up the environment of the workers, and of the commands that tests start."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core has a worker already
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command compiles its modules again


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("BMS_REFERENCE_DATA")
    if not folder:
        pytest.skip("BMS_REFERENCE_DATA is not set, so the outside evidence is not at hand")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def each_image_is_built_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bms.firmware.images.build_image", shared_image)
        yield


@pytest.fixture(autouse=True)
def private_state_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BMS_STATE_DIR", str(tmp_path / "state"))


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs `bms ARGUMENTS...` in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
