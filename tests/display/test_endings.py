"""The window at the end of a run, for a person and for a script."""

import os
import pty
import signal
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
            text += (news := os.read(terminal, 4096))
            if b"Ctrl-C" in news:
                os.write(terminal, b"\x03")
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        os.close(terminal)
    assert (b"The run is over" in text.partition(b"summary")[2]) == is_typed
    assert b"Traceback" not in text
