"""Helpers for tests of real processes, and for statistics."""

import contextlib
import datetime
import ipaddress
import json
import math
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from flower_aircomp.emulator.connection import Target
from flower_aircomp.emulator.receiver import Receiver

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
SIGMAS = 4.5  # one chance in 150,000 for an honest result to fall outside


def assert_rate(errors, trials, expected, expected_trials=math.inf, rounding=0.0):
    """A count agrees with a rate, which may be an estimate itself."""
    spread = math.sqrt(expected * (1 - expected) * (1 / trials + 1 / expected_trials))
    assert abs(errors / trials - expected) <= SIGMAS * spread + 1 / trials + rounding


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_all_end(processes):
    assert processes
    wait_until(lambda: not any(map(is_alive, processes)), 60)


def sets(**settings):
    return [
        word
        for key, value in settings.items()
        for word in ("--set", f"{key.replace('_', '-')}={value}")
    ]


def aircomp(*arguments, status=0, env=None, program=BIN / "aircomp", **options):
    done = subprocess.run(
        [program, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=1200,
        env={**os.environ, **(env or {})},
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextlib.contextmanager
def running(*command, env=None, **options):
    """A command in the background, which is ended with the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, **options}
    environment = {**os.environ, **(env or {})}
    with subprocess.Popen(
        list(map(str, command)), text=True, env=environment, **options
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()


@dataclass
class Served:
    process: subprocess.Popen
    address: str
    receiver: Receiver

    @property
    def target(self):
        return self.receiver.target


@contextlib.contextmanager
def serving(*flags, token="", port=0, tls=False):
    """`aircomp emulator`, as a user starts it."""
    command = (BIN / "aircomp", "emulator", "--port", port, *flags)
    # Its refusals go to standard error, and must not fill a pipe that nobody reads.
    with running(*command, env={"AIRCOMP_TOKEN": token}, stderr=None) as process:
        address = process.stdout.readline().split()[-1]
        with contextlib.closing(Receiver(Target(address, tls), token, 5)) as receiver:
            yield Served(process, address, receiver)


def rounds_of(folder):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    file = Path(folder, "rounds.jsonl")
    lines = file.read_text().split("\n")[:-1] if file.exists() else []
    return [json.loads(line, parse_constant=refuse) for line in lines]


def untimed(folder):
    return [{k: v for k, v in row.items() if k != "seconds"} for row in rounds_of(folder)]


def model_of(folder):
    with np.load(Path(folder, "model.npz"), allow_pickle=False) as archive:
        return {name: (array.dtype, array.tobytes()) for name, array in archive.items()}


def process_ids(folder):
    """By log file, the process ids that a run's processes announced."""
    return {
        log.stem: int(found[1])
        for log in Path(folder, "logs").glob("*.log")
        if (found := re.search(r"[Pp]rocess (\d+)", log.read_text()))
    }


def write_certificate(folder, name):
    """A self-signed certificate for 127.0.0.1, and its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    day = datetime.timedelta(days=1)
    hosts = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
        .add_extension(hosts, critical=False)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    files = folder / f"{name}.pem", folder / f"{name}.key"
    files[0].write_bytes(certificate.public_bytes(pem))
    files[1].write_bytes(key.private_bytes(pem, pkcs8, serialization.NoEncryption()))
    return files


def doc_blocks(page):
    return re.findall(r"^```\w*\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def doc_block(page, marker):
    """The code block of a docs page that holds `marker`."""
    (block,) = [block for block in doc_blocks(page) if marker in block]
    return block


def program(name):
    """A program that CI installs. Elsewhere, a test that needs it is skipped without it."""
    if not (path := shutil.which(name)) and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    assert path, f"{name} is not installed"
    return path


@contextlib.contextmanager
def browser_page(url, width, allowed="file:"):
    """A page in Chromium. It may log no error, and load nothing but what is `allowed`."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page, errors = browser.new_page(viewport={"width": width, "height": 900}), []
        page.on("pageerror", errors.append)
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.route(
            re.compile(f"^(?!{re.escape(allowed)})https?:"),
            lambda route: (errors.append(route.request.url), route.abort()),
        )
        page.goto(url)
        yield page
        assert errors == []
        browser.close()
