"""The SuperLink of `--runtime superlink` serves its own user alone."""

import os
import socket
import subprocess

import pytest

from flower_aircomp.base.processes.children import Child, free_ports
from flower_aircomp.runtimes import private_superlink
from flower_aircomp.runtimes.submit import wait_for_superlink

ASK = r"""exec 3<>/dev/tcp/127.0.0.1/$0; printf 'GET /health HTTP/1.0\r\n\r\n' >&3; head -1 <&3"""


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
def test_another_user_gets_no_answer(tmp_path):
    def answer_to(user):
        command = ["bash", "-c", ASK, str(port)]
        return subprocess.run(command, user=user, capture_output=True, text=True, cwd="/").stdout

    (port,) = free_ports(1)
    variables = os.environ | {"FLWR_HOME": str(tmp_path)}
    function = f"{private_superlink.__name__}:serve"
    with Child(function, port, log=tmp_path / "log", environment=variables) as link:
        wait_for_superlink(f"127.0.0.1:{port}", link)
        assert "200" in answer_to(0)
        assert answer_to(4321) == ""
        assert "not this user's" in link.output()


@pytest.mark.parametrize(
    "is_ours", [private_superlink.is_this_users, private_superlink.is_held_by_this_user]
)
def test_both_ways_to_find_a_sockets_owner(is_ours):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        callee = listener.getsockname()
        with socket.create_connection(callee) as line:
            caller = line.getsockname()
            assert is_ours(caller, callee)
        assert not is_ours(caller, callee)
