import os
import signal

os.environ.update(
    FLWR_TELEMETRY_ENABLED="0",
    FLWR_DISABLE_UPDATE_CHECK="1",
    HF_HUB_OFFLINE="1",
    HF_DATASETS_OFFLINE="1",
    OMP_NUM_THREADS="1",
)
for name in [name for name in os.environ if name.startswith("AIRCOMP_")]:
    if name not in ("AIRCOMP_FAULT_ROUNDS", "AIRCOMP_TORCH_INDEX"):
        del os.environ[name]

# Tests that a shell runs in the background inherit an ignored Ctrl-C, and would pass that on.
# A preexec_fn cannot undo it: that forces a fork, in which gRPC's threads may abort the child.
signal.signal(signal.SIGINT, signal.default_int_handler)

import hypothesis  # noqa: E402
import pytest  # noqa: E402

from flower_aircomp.direct import aircomp  # noqa: E402
from flower_aircomp.experiments.scaffold import write_app  # noqa: E402
from tests.federation import Federation  # noqa: E402
from tests.support import serving  # noqa: E402

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _seeded(request, monkeypatch):
    """An `AirComp` that is given no seed draws 0, unless the test is about that draw."""
    if not request.node.get_closest_marker("unseeded"):
        monkeypatch.setattr(aircomp, "draw_seed", lambda: 0)


@pytest.fixture(scope="session")
def emulator():
    """An emulator that many tests share, as many runs would."""
    with serving() as served:
        yield served


@pytest.fixture(scope="session")
def _four_clients(tmp_path_factory, emulator):
    with Federation(4, tmp_path_factory.mktemp("federation"), emulator) as federation:
        yield federation


@pytest.fixture
def federation(_four_clients, emulator):
    """Four scripted clients in processes of their own. No test may leave a slot behind."""
    yield _four_clients
    _four_clients.settle()
    assert emulator.receiver.status().open_slots == 0


@pytest.fixture
def numpy_app(tmp_path):
    """The app that `aircomp new` writes."""
    write_app(tmp_path / "my_app")
    return tmp_path / "my_app"


@pytest.fixture
def without_report(monkeypatch):
    """For tests of what runs compute, which never open the report. It takes longer than a run."""
    monkeypatch.setattr("flower_aircomp.results.report.write_report", lambda _, path: path)
