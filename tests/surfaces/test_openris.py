import socket
import struct
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import risce
from risce import RisceError
from risce.cli import surface as surface_commands
from risce.cli.app import app
from risce.surfaces import OpenRisEmulator, open_surface
from risce.surfaces.stepper import Stepper

GRID = np.random.default_rng(1).integers(2, size=(16, 16))
CELLS = np.random.default_rng(2).integers(1, 5, size=(16, 16))
# The two bits of each of the example client's cell values, in the wire's order.
PAIRS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[CELLS - 1]


def example_client(cells, tile):
    """The bytes that the OpenRIS project's MATLAB client sends for cell values from 1 to 4, step by step."""
    transposed = np.fliplr(cells).T
    digits = {1: "00", 2: "10", 3: "01", 4: "11"}
    matrix = np.array([list("".join(digits[cell] for cell in row)) for row in transposed])
    turned = np.rot90(np.rot90(matrix))
    return (f"{tile:02d}" + ";".join(" ".join(row) for row in turned)).encode()


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def connect(device):
    return socket.create_connection(("127.0.0.1", device.port), 5)


def wait_until(condition):
    deadline = time.monotonic() + 5
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextmanager
def listener(*replies):
    """A bare server that gives each of its clients one of `replies` to every message, and keeps the messages."""
    heard = []

    def serve():
        for reply in replies:
            with server.accept()[0] as client:
                while message := client.recv(4096):
                    heard.append(message)
                    client.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"openris:127.0.0.1:{server.getsockname()[1]}", heard


@pytest.fixture
def device():
    with OpenRisEmulator(jitter=0, late=0.4) as emulator:
        yield emulator


@pytest.mark.parametrize(
    ("options", "states", "expected"),
    [
        ("", GRID, [(1 + 3 * GRID, 1)]),
        (",polarisation=first", GRID, [(1 + 2 * GRID, 1)]),
        (",polarisation=second,tiles=2", GRID, [(1 + GRID, 2)]),
        (",polarisation=separate", PAIRS.reshape(16, 32), [(CELLS, 1)]),
        (",tiles=3+1", np.hstack([GRID, GRID.T]), [(1 + 3 * GRID, 3), (1 + 3 * GRID.T, 1)]),
    ],
)
def test_the_wire_carries_what_the_example_client_sends(options, states, expected):
    with listener(b"b", b"a") as (driver, heard), open_surface(driver + options) as surface:
        surface.apply(states)
    assert heard[1:] == [example_client(*message) for message in expected]
    assert {len(message) for message in heard} == {1025}


def test_the_emulator_latches_the_example_clients_grid(device):
    with connect(device) as client:
        for tile in (2, 0):
            client.sendall(example_client(CELLS, tile))
            assert client.recv(9) == b"a"
    assert np.array_equal(device.states, [0 * PAIRS, PAIRS, PAIRS])


def test_the_emulator_ignores_pieces_and_refuses_too_few_numbers(device):
    message = example_client(CELLS, 1)
    with connect(device) as client:
        client.settimeout(0.15)
        for piece in (message[:500], message[500:]):
            client.sendall(piece)
            with pytest.raises(TimeoutError):
                client.recv(9)
        client.settimeout(5)
        client.sendall(message.replace(b";", b"0", 1))
        assert client.recv(9) == b"b"
        assert client.recv(9) == b""
    assert not device.states.any()


@pytest.mark.parametrize("spoil", [(b"01", b"04"), (b" ", b","), (b";", b"\n"), None])
def test_the_emulator_stops_where_the_server_does(device, spoil):
    with connect(device) as client:
        if spoil:
            client.sendall(example_client(CELLS, 1).replace(*spoil, 1))
        else:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    wait_until(lambda: device.crash)


@pytest.mark.parametrize("fault", ["lost-message", "lost-reply", "late", "refuse", "restart"])
def test_the_driver_recovers(device, fault):
    with open_surface(f"openris:{device.address},tiles=1+2", timeout=1.2) as surface:
        for grid, faults in ((GRID, ["", fault]), (1 - GRID, [])):
            device.inject(*faults)
            surface.apply(np.hstack([grid, grid]))
            assert (device.states[:2] == grid[..., None]).all()
        assert (surface.retries, surface.restarts) == (1, fault == "restart")


def test_opening_changes_nothing_and_a_new_server_is_one_restart(device):
    with open_surface(f"openris:{device.address}") as surface:
        surface.apply(GRID)
    with open_surface(f"openris:{device.address}", timeout=0.5) as surface:
        assert np.array_equal(device.states[0, ..., 0], GRID)
        surface.apply(GRID)
        device.close()
        assert surface.read() is None
        assert surface.restarts == 1
        with pytest.raises(RisceError, match=r"nothing listens.*socket-server-tiles"):
            surface.apply(GRID)
        with OpenRisEmulator(device.port) as second:
            surface.apply(GRID)
            assert np.array_equal(second.states[0, ..., 1], GRID)
        assert surface.restarts == 1
    with pytest.raises(RisceError, match="closed"):
        surface.apply(GRID)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("lost-message", "no answer"), ("late", "no answer"), ("refuse", "refuses"), ("restart", "hung up")],
)
def test_a_lasting_fault_ends_in_time_and_spares_the_server(device, fault, words):
    with open_surface(f"openris:{device.address}", timeout=0.4) as surface:
        device.set_faults({fault: 1})
        start = time.monotonic()
        with pytest.raises(RisceError, match=words):
            surface.apply(GRID)
        assert time.monotonic() - start < 1.5
    assert device.crash is None


def test_a_busy_server_is_named_and_gets_no_pattern(device):
    with connect(device), pytest.raises(RisceError, match="one client at a time"):
        open_surface(f"openris:{device.address}", timeout=0.3)
    open_surface(f"openris:{device.address}").close()
    assert not device.states.any()


def test_another_program_is_quoted():
    with listener(*[b"HTTP/1.1 400"] * 9) as (driver, _), pytest.raises(RisceError, match=r"it sent 'HTTP/1\.1 400'"):
        open_surface(driver, timeout=0.2)


def test_a_look_up_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(socket, "gethostbyname", lambda host: time.sleep(1))
    with pytest.raises(RisceError, match="cannot find the host pi"):
        open_surface("openris:pi", timeout=0.05)


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("", "write it like"),
        ("127.0.0.1:70000", "write it like"),
        ("{},tiles=4", "tiles 1 to 3"),
        ("{},tiles=1+1", "each once"),
        ("{},tiles=1,2", "NAME=VALUE"),
        ("{},tiles=1,tiles=2", "twice"),
        ("{},polarization=both", "did you mean 'polarisation'"),
        ("{},polarisation=h", "first, second"),
    ],
)
def test_bad_addresses(device, address, words):
    with pytest.raises(RisceError, match=words):
        open_surface("openris:" + address.format(device.address))


def test_test_tune_and_set(device, tmp_path):
    driver = f"openris:{device.address}"
    assert "not offered" in invoke("surface", "test", driver)
    invoke("tune", "--surface", driver, "--readings", 32, "--save-pattern", tmp_path / "best.csv")
    assert np.array_equal(device.states[0, ..., 0], np.loadtxt(tmp_path / "best.csv", delimiter=","))
    np.savetxt(tmp_path / "p.csv", GRID, fmt="%d")
    assert "no readback" in invoke("surface", "set", driver, tmp_path / "p.csv")
    assert (device.states[0] == GRID[..., None]).all()
    assert not device.states[1:].any()


def test_a_restart_spoils_one_stepped_sweep(device, monkeypatch):
    # Judging a window would compile the receiver's kernels, which takes long and has no part in this.
    monkeypatch.setattr("risce.surfaces.stepper.Retaker", lambda demodulator, capture: SimpleNamespace(take=capture))
    link = risce.Link(surface={"rows": 16, "columns": 16, "bits": 1, "group": [8, 8]})

    def capture(samples, earliest):
        samples[:] = 1
        return earliest

    stepper = Stepper(link, lambda: 0, capture)
    with open_surface(f"openris:{device.address}", link.settings.surface) as surface:
        device.inject("", "restart")
        assert [stepper.sweep(surface).is_whole for _ in range(2)] == [False, True]


def test_the_emulate_command(device, monkeypatch):
    stopped = threading.Event()
    stopped.set()
    monkeypatch.setattr(surface_commands, "stop_on_signals", lambda: stopped)
    assert invoke("surface", "emulate", "--device", "openris").startswith("openris:127.0.0.1:")
    for port, words in ((device.port, "cannot listen"), (70000, "cannot listen"), ("ris", "give a number")):
        with pytest.raises(RisceError, match=words):
            invoke("surface", "emulate", "--device", "openris", "--port", port)
