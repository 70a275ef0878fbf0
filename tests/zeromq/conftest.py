import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq

from support import COMMAND


@pytest.fixture
def folder():
    """A folder whose name is short enough for ipc endpoints."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@pytest.fixture
def endpoint(folder):
    return f"ipc://{folder}/socket"


@pytest.fixture
def peer():
    """Makes plain pyzmq sockets: `peer(zmq.SUB, connect=endpoint, subscribe=b"")`."""
    context, sockets = zmq.Context(), []

    def make(kind, bind=None, connect=None, **options):
        sockets.append(socket := context.socket(kind))
        for name, value in ({"linger": 0, "rcvtimeo": 60_000, "sndtimeo": 60_000} | options).items():
            socket.set(getattr(zmq, name.upper()), value)
        socket.bind(bind) if bind else socket.connect(connect)
        return socket

    yield make
    context.destroy(0)


@pytest.fixture
def launch():
    """Starts a command in the background, and kills it after the test."""
    with ExitStack() as stack:

        def start(*arguments, command=COMMAND):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            process = stack.enter_context(subprocess.Popen([*command, *map(str, arguments)], **pipes))
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not (result := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.005)
        return result

    return wait
