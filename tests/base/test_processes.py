"""The launcher, with both ways to start a child."""

import os
import sys

import psutil
import pytest

from flower_aircomp.base.processes.children import Child, Command, ForkServer
from tests.support import ROOT, assert_all_end, running

CHILDREN = "tests.base.children"
VARIABLES = os.environ | {"PYTHONPATH": str(ROOT)}
PARENT = """
import os, sys, time
from flower_aircomp.base.processes.children import Child, ForkServer

server = ForkServer([], os.environ, None) if sys.argv[1] == "fork" else None
child = Child("tests.base.children:start_a_sleeper", fork_server=server and server.address)
print(*child.connection.receive(), flush=True)
time.sleep(600)
"""


@pytest.fixture(params=["fork", "spawn"])
def start(request):
    def start(function, *arguments, environment=VARIABLES, **options):
        address = server.address if request.param == "fork" else None
        name = f"{CHILDREN}:{function}"
        return Child(name, *arguments, environment=environment, fork_server=address, **options)

    with ForkServer([], VARIABLES, None) as server:
        yield start


@pytest.mark.parametrize("status", [0, 3])
def test_messages_output_and_the_exit_status(start, status, tmp_path):
    message = {"large": os.urandom(5 * 2**20), "text": "a\r\nb\x1a"}
    with start("echo", status, log=tmp_path / "log") as child:
        child.connection.send(message)
        assert child.connection.receive() == message
        assert child.wait() == status
        assert child.output() == "to the log\n"


def test_an_exception_is_logged_and_gives_status_1(start, tmp_path):
    with start("echo", log=tmp_path / "log") as child:
        assert child.wait() == 1
        assert "TypeError" in child.output()


@pytest.mark.parametrize("umask", [0o077, 0o002])
def test_a_child_has_todays_umask_folder_and_variables(start, umask, tmp_path):
    before = os.umask(umask)
    try:
        child = start("write_a_file", environment=VARIABLES | {"WORD": "new"}, folder=tmp_path)
    finally:
        os.umask(before)
    with child:
        assert child.wait() == 0
    assert (tmp_path / "made").read_text() == "new"
    assert (tmp_path / "made").stat().st_mode & 0o777 == 0o666 & ~umask


def test_stopping_a_child_ends_what_it_started(start):
    with start("start_a_sleeper") as child:
        family = [psutil.Process(number) for number in child.connection.receive()]
    assert_all_end(family)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_nothing_outlives_a_killed_parent(method):
    with running(sys.executable, "-c", PARENT, method, env=VARIABLES) as parent:
        started = set(map(int, parent.stdout.readline().split()))
        family = psutil.Process(parent.pid).children(recursive=True)
        assert len(started & {process.pid for process in family}) == 2
        parent.kill()
        assert_all_end(family)


def test_a_child_is_spawned_if_its_fork_server_has_gone():
    with ForkServer([], VARIABLES, None) as server:
        address = server.address
    with Child(f"{CHILDREN}:echo", 4, environment=VARIABLES, fork_server=address) as child:
        child.connection.send("")
        assert child.wait() == 4


def test_a_command_gives_its_status_after_its_cleanup(tmp_path):
    cleanup = ["touch", str(tmp_path / "cleaned")]
    with Command([sys.executable, "-c", "raise SystemExit(5)"], cleanup=cleanup) as command:
        assert command.wait() == 5
    assert (tmp_path / "cleaned").exists()
