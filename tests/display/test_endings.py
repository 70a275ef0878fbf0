"""The window at the end of a run, for a person and for a script."""

import os
import pty
import select
import signal
import subprocess
import sys

import pytest

PROGRAM = """
from types import SimpleNamespace
from risce import Link
from risce.cli.session import keep_window_open
from risce.display.launch import dashboard_for
from risce.reporting.reporter import Reporter

flowgraph = SimpleNamespace(frames=5, reporter=Reporter(Link()), controls={}, control=None)
window = dashboard_for(flowgraph)
window(lambda: False)
print("summary", flush=True)
keep_window_open(flowgraph, window)
print("ended")
"""


@pytest.mark.parametrize("is_typed", [True, False])
def test_the_window_waits_only_for_a_person(is_typed):
    python = [sys.executable, "-c", PROGRAM]
    # A script shares its terminal with its commands.
    command = python if is_typed else ["/bin/sh", "-c", '"$@"; true', "script", *python]
    pid, terminal = pty.fork()
    if not pid:
        os.execve(command[0], command, os.environ | {"QT_QPA_PLATFORM": "offscreen"})
    text = b""
    try:
        while b"ended" not in text:
            assert select.select([terminal], [], [], 60)[0], text
            text += (news := os.read(terminal, 4096))
            if b"Ctrl-C" in news:
                os.write(terminal, b"\x03")
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        os.close(terminal)
    assert (b"The run is over" in text.partition(b"summary")[2]) == is_typed
    assert b"Traceback" not in text


def test_ctrl_c_while_the_last_picture_is_drawn_ends_the_wait():
    interrupted = """
import signal
from risce.display import launch
from risce.display.qt import QtCore
from risce.display.widget import Dashboard

def finish(self, status, farewell):
    caller = QtCore.QObject()
    caller.objectNameChanged.connect(lambda: signal.raise_signal(signal.SIGINT))
    caller.setObjectName("called from Qt")

Dashboard.finish = finish
launch.person_is_waiting = lambda: True
"""
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    command = [sys.executable, "-c", interrupted + PROGRAM]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=30)
    assert run.stdout.split() == ["summary", "ended"]
    assert "The run is over" in run.stderr
    assert "Traceback" not in run.stderr
