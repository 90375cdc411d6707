import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from p4prism.lab.bmv2 import missing_requirement
from p4prism.lab.demo import NETWORKS
from tests.support.paths import ROOT

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile(
    "long", settings.get_profile("quick"), derandomize=False, max_examples=1000
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def samples():
    """The folder that holds data/ and scenarios/."""
    folder = Path(os.environ.get("P4PRISM_SAMPLES", ROOT.parent / "shared"))
    if not (folder / "data").is_dir() or not (folder / "scenarios").is_dir():
        pytest.skip("the public sample files are absent; set P4PRISM_SAMPLES to their folder")
    return folder


@pytest.fixture(scope="session", params=["embedded", "bmv2"])
def start_network(request):
    if request.param == "bmv2" and (problem := missing_requirement()):
        pytest.skip(f"BMv2 cannot run here: {problem}")
    return NETWORKS[request.param]


@pytest.fixture(scope="session", autouse=True)
def private_runtime_folder():
    """No test meets a `serve` or a lab that it did not start. A socket needs a short path."""
    with tempfile.TemporaryDirectory(prefix="p4t") as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("P4PRISM_RUNTIME_DIR", folder)
        yield


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="input"):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write_file
