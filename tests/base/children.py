"""What the children of `test_processes.py` do."""

import os
import subprocess
import sys
import time
from pathlib import Path


def echo(parent, status):
    print("to the log")
    parent.send(parent.receive())
    return status


def write_a_file(parent):
    Path("made").write_text(os.environ["WORD"])


def start_a_sleeper(parent):
    sleeper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    parent.send([os.getpid(), sleeper.pid])
    time.sleep(600)
