import errno
import os
import select
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import serial

from risce import RisceError
from risce.surfaces import OpenSourceRisEmulator, open_surface
from risce.surfaces.checkup import apply_and_verify, check_surface

A, B, C = PATTERNS = np.random.default_rng(1).integers(2, size=(3, 256))


@contextmanager
def rig(timeout=2.0, **options):
    with (
        OpenSourceRisEmulator(**options) as device,
        open_surface(f"opensourceris:{device.port}", timeout=timeout) as surface,
    ):
        yield device, surface


@contextmanager
def scripted(answer):
    """A port whose other end calls `answer(line)` for the bytes to send back."""
    device, host = os.openpty()
    stop = threading.Event()

    def run():
        pending = b""
        while not stop.is_set():
            if select.select([device], [], [], 0.02)[0]:
                *lines, pending = (pending + os.read(device, 999)).split(b"\n")
                for line in lines:
                    os.write(device, answer(line.strip()))

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield f"opensourceris:{os.ttyname(host)}"
    finally:
        stop.set()
        thread.join()
        os.close(device)
        os.close(host)


def test_each_pattern_is_latched_once_before_apply_returns():
    latched = []
    with rig(timeout=20, on_latch=latched.append) as (_, surface):
        for count, pattern in enumerate(PATTERNS, 1):
            surface.apply(pattern.reshape(16, 16))
            assert np.array_equal(latched, PATTERNS[:count])
            assert np.array_equal(surface.read(), pattern)
        assert (surface.retries, surface.restarts) == (0, 0)


@pytest.mark.parametrize("fault", ["lost-message", "lost-reply", "late", "split", "noise", "restart"])
def test_a_fault_is_survived(fault):
    with rig(timeout=1.5, late=0.25) as (device, surface):
        device.inject(fault)
        surface.apply(A)
        assert np.array_equal(device.states, A)
        assert np.array_equal(surface.read(), A)
        assert surface.restarts == (fault == "restart")
        assert surface.retries >= (fault in ("lost-message", "lost-reply", "restart"))


def test_a_reply_that_came_while_the_program_was_suspended_counts(monkeypatch):
    with rig(timeout=1.0) as (device, surface):
        surface.apply(A)
        write = serial.Serial.write
        monkeypatch.setattr(serial.Serial, "write", lambda port, message: (write(port, message), time.sleep(1.1)))
        surface.apply(B)
        assert np.array_equal(device.states, B)


def test_a_late_acknowledgement_is_not_taken_for_the_next_pattern():
    """The device acknowledges A only when it is next spoken to after the call has failed, and never latches B."""
    held, sent = [], []

    def answer(line):
        sent.append(line)
        replies = {b"?SerialNo": b"#SerNo:  12\n", b"?Pattern": b"#0X" + b"0" * 64 + b"\n"}
        patterns = [line for line in sent if line.startswith(b"!")]
        held.append(replies.get(line, b"#OK\n" if len(patterns) == 1 else b""))
        if patterns and not gave_up.is_set():
            return b""
        released, held[:] = b"".join(held), []
        return released

    gave_up = threading.Event()
    with scripted(answer) as driver, open_surface(driver, timeout=0.5) as surface:
        with pytest.raises(RisceError, match="no answer"):
            surface.apply(A)
        gave_up.set()
        with pytest.raises(RisceError, match="no answer"):
            surface.apply(B)
    assert b"!0x" + np.packbits(B).tobytes().hex().upper().encode() in sent


def test_under_random_faults_a_returned_pattern_is_always_in_force():
    rng, applied = np.random.default_rng(2), 0
    with rig(timeout=0.3, late=0.1, jitter=0.004) as (device, surface):
        device.set_faults(dict.fromkeys(["lost-message", "lost-reply", "late", "split", "noise"], 0.1))
        for pattern in rng.integers(2, size=(40, 256)):
            try:
                surface.apply(pattern)
            except RisceError:
                continue
            assert np.array_equal(device.states, pattern)
            applied += 1
        assert applied >= 10
        assert surface.retries > 0


def test_only_readback_finds_a_digit_changed_on_the_wire():
    with rig() as (device, surface):
        device.inject("corrupt")
        assert apply_and_verify(surface, A)
        assert np.array_equal(device.states, A)
        device.inject("", "corrupt")
        result = check_surface(surface, 3)
        assert (result.read_back, result.mismatches, result.wrong_elements) == (3, 1, {8, 9, 10, 11})
        assert np.array_equal(device.states, A)


def test_a_device_that_is_still_booting_is_waited_for():
    with OpenSourceRisEmulator() as device:
        device.inject("restart")
        with open_surface(f"opensourceris:{device.port}") as surface:
            surface.apply(A)
            assert np.array_equal(device.states, A)
            assert surface.restarts == 0


def test_a_silent_device_is_reported_and_found_again():
    with rig(timeout=0.5) as (device, surface):
        device.set_faults({"lost-message": 1})
        with pytest.raises(RisceError, match=r"no answer.*power"):
            surface.apply(A)
        device.set_faults({})
        surface.apply(B)
        assert np.array_equal(device.states, B)


def test_an_unplugged_device_is_reported_and_found_again(tmp_path):
    with rig(port=tmp_path / "port") as (device, surface):
        device.close()
        with pytest.raises(RisceError, match="unplugged"):
            surface.apply(A)
        with pytest.raises(RisceError, match="plug the surface in"):
            surface.apply(A)
        with OpenSourceRisEmulator(tmp_path / "port") as again:
            surface.apply(C)
            assert np.array_equal(again.states, C)
        assert surface.restarts == 1


@pytest.mark.parametrize(
    "answer",
    [
        lambda line: b"$GPGGA,123519\r\n",
        lambda line: b"$" * 150,
        lambda line: b"#SerNo:   2\n" if b"Serial" in line else b"#0X" + b"0" * 16 + b"\n",
    ],
    ids=["a GPS receiver", "no line ends", "a smaller surface"],
)
def test_another_kind_of_device_is_quoted(answer):
    with scripted(answer) as driver, pytest.raises(RisceError, match=r"does not answer as.*it sent '[$#]"):
        open_surface(driver, timeout=0.3)


def test_ports_that_cannot_be_opened(tmp_path, monkeypatch):
    (tmp_path / "notes").write_text("mine")
    for address, message in [("", "needs its serial port"), (tmp_path / "notes", "not a working serial port")]:
        with pytest.raises(RisceError, match=message):
            open_surface(f"opensourceris:{address}")
    assert (tmp_path / "notes").read_text() == "mine"
    with rig() as (device, surface):
        with pytest.raises(RisceError, match="in use"):
            open_surface(f"opensourceris:{device.port}")
        surface.close()
        with pytest.raises(RisceError, match="closed"):
            surface.apply(A)

    # File modes cannot deny root, who may be running this.
    def deny(*arguments):
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(RisceError, match="dialout"):
        patch.setattr(os, "open", deny)
        open_surface(f"opensourceris:{tmp_path / 'notes'}")
