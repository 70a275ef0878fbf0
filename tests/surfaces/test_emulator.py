"""The emulator against the device's published protocol, with bare pyserial for a host."""

import numpy as np
import pytest
import serial

from risce import RisceError
from risce.surfaces import OpenSourceRisEmulator

SET = b"!0x8" + b"0" * 62 + b"a\n"
OTHER = b"!0x" + b"F" * 64 + b"\n"
ALL_OFF = b"#0X" + b"0" * 64 + b"\n"


@pytest.fixture
def device():
    latched = []
    with (
        OpenSourceRisEmulator(on_latch=latched.append, jitter=0) as emulator,
        serial.Serial(emulator.port, 115200, timeout=5) as port,
    ):
        yield port, latched


def ask(port, message):
    port.write(message)
    return port.readline()


def test_each_message_gets_its_documented_reply(device):
    port, latched = device
    assert ask(port, b"?Pattern\n") == ALL_OFF
    assert ask(port, SET) == b"#OK\n"
    assert [np.flatnonzero(states).tolist() for states in latched] == [[0, 252, 254]]
    assert ask(port, b"?pATTERN\n") == b"#0X8" + b"0" * 62 + b"A\n"
    assert ask(port, b"?SerialNo\n") == b"#SerNo:   1\n"
    assert ask(port, b"?Vext\n") == b"#09.00 V\n"


@pytest.mark.parametrize(
    "message",
    [
        SET[:-1] + b"\r\n",
        SET[:9] + b" " + SET[9:],
        SET[:-2] + b"\n",
        SET[:-1] + b"0\n",
        SET[:-2] + b"g\n",
        SET[1:],
        SET[:20] + SET,
        b"!" + b"0" * 200 + b"\n",
        b"?Patterns\n",
    ],
)
def test_a_malformed_message_gets_no_reply_and_changes_nothing(device, message):
    port, latched = device
    assert ask(port, message + b"?Pattern\n") == ALL_OFF
    assert not latched


def test_a_command_sent_during_a_reply_is_lost(device):
    port, latched = device
    assert ask(port, SET + OTHER + b"?SerialNo\n") == b"#OK\n"
    assert port.readline().startswith(b"#SerNo")
    assert [states.sum() for states in latched] == [3]


def test_a_reset_clears_the_pattern_and_is_deaf_until_the_banner(device):
    port, latched = device
    ask(port, SET)
    port.write(b"!Reset\n" + OTHER)
    assert port.read_until(b"#READY!\n").endswith(b"Row count: 16\nColumn count: 16\n\n#READY!\n")
    assert ask(port, b"?Pattern\n") == ALL_OFF
    assert [states.sum() for states in latched] == [3, 0]


def test_another_baud_rate_is_not_understood(device):
    port, latched = device
    port.baudrate, port.timeout = 9600, 0.1
    assert ask(port, SET) == b""
    assert not latched


def test_the_port_never_replaces_a_file(tmp_path):
    (tmp_path / "port").write_text("mine")
    with pytest.raises(RisceError, match="choose another name"):
        OpenSourceRisEmulator(tmp_path / "port")
    assert (tmp_path / "port").read_text() == "mine"


def test_a_failing_callback_is_not_swallowed():
    emulator = OpenSourceRisEmulator(on_latch=lambda states: 1 / 0)
    with serial.Serial(emulator.port, 115200, timeout=5) as port, pytest.raises(OSError):
        ask(port, SET)
    with pytest.raises(ZeroDivisionError):
        emulator.close()
