import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from risce import Link, RisceError
from risce._sockets import Access, connect, listening, write_keys
from risce.surfaces import OpenSourceRisEmulator, open_surface
from risce.surfaces.messages import MAX_BYTES
from risce.surfaces.server import SurfaceServer

OPEN = Access()


@pytest.fixture
def endpoint(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('ipc')}/s"


@contextmanager
def serving(surface, endpoint="tcp://127.0.0.1:*", access=OPEN):
    stop = threading.Event()
    with listening(zmq.ROUTER, endpoint, access, MAX_BYTES) as router, ThreadPoolExecutor() as pool:
        bound = router.last_endpoint.decode()
        running = pool.submit(SurfaceServer(surface, print).serve, router, stop)
        try:
            yield bound
        finally:
            stop.set()
            running.result()


def test_a_serial_surface_and_its_troubles_reach_the_client():
    pattern = np.arange(256) % 3 == 0
    with (
        OpenSourceRisEmulator() as device,
        open_surface(f"opensourceris:{device.port}") as local,
        serving(local) as endpoint,
        open_surface(f"zmq:{endpoint}") as surface,
    ):
        assert (surface.shape, surface.bits) == ((16, 16), 1)
        device.inject("restart")
        surface.apply(pattern)
        assert np.array_equal(device.states, pattern)
        assert np.array_equal(surface.read(), pattern)
        assert surface.restarts == 1
        device.close()
        with pytest.raises(RisceError, match="unplugged"):
            surface.apply(pattern)


def test_the_largest_surface_fits_a_message_under_keys_from_a_link_file(tmp_path):
    server, client = write_keys(tmp_path / "pi", False), write_keys(tmp_path / "lab", False)
    (tmp_path / "link.toml").write_text(
        "[training]\npatterns = 4\nschedule = 'random'\n"
        "[surface]\nrows = 64\ncolumns = 64\nbits = 4\nserver_key = 'pi.key'\nsecret_key = 'lab.key_secret'"
    )
    settings = Link.load(tmp_path / "link.toml").settings.surface
    with serving(open_surface("simulated", settings), access=Access(server[1], (client[0],))) as endpoint:
        with open_surface(f"zmq:{endpoint}", settings) as surface:
            surface.apply(np.full(4096, 15))
            assert set(surface.read()) == {15}
        with pytest.raises(RisceError, match="needs keys"):
            open_surface(f"zmq:{endpoint}", timeout=0.2)


def test_either_end_may_start_first_or_restart(endpoint):
    latched = []
    device = open_surface("simulated:1x2", on_latch=lambda states: latched.append(states.tolist()))
    with ThreadPoolExecutor() as pool:
        opening = pool.submit(open_surface, f"zmq:{endpoint}")
        threading.Event().wait(0.1)
        with serving(device, endpoint):
            surface = opening.result()
            surface.apply([0, 1])
        applying = pool.submit(surface.apply, [1, 0])
        threading.Event().wait(0.1)
        assert not applying.done()
        with serving(device, endpoint):
            applying.result()
            with open_surface(f"zmq:{endpoint}") as second:
                second.apply([1, 1])
        with surface, serving(open_surface("simulated:2x1"), endpoint), pytest.raises(RisceError, match="another kind"):
            surface.read()
    assert latched == [[0, 1], [1, 0], [1, 1]]


def test_a_pattern_that_timed_out_is_not_applied_later(endpoint):
    latched = []
    device = open_surface("simulated:1x2", on_latch=latched.append)
    with serving(device, endpoint):
        surface = open_surface(f"zmq:{endpoint}", timeout=0.6)
    with pytest.raises(RisceError, match="no answer"):
        surface.apply([1, 1])
    with surface, serving(device, endpoint):
        surface.apply([0, 1])
    assert np.array_equal(latched, [[0, 1]])


def test_a_repeated_reply_is_not_taken_for_the_next_pattern():
    latched = []

    def latch_slowly(states):
        threading.Event().wait(0.25)
        latched.append(states.tolist())

    with (
        serving(open_surface("simulated:1x2", on_latch=latch_slowly)) as endpoint,
        open_surface(f"zmq:{endpoint}", timeout=1) as surface,
    ):
        surface.apply([0, 1])
        surface.apply([1, 0])
        assert latched == [[0, 1], [1, 0]]
        assert surface.retries > 0


def test_a_straggler_does_not_undo_a_newer_pattern():
    device = open_surface("simulated:1x1")
    server = SurfaceServer(device, print)
    for number, state in [(2, 1), (1, 0)]:
        server.answer(json.dumps({"version": 1, "client": "a", "id": number, "command": "apply", "states": [state]}))
    assert device.read().tolist() == [1]


def test_bad_requests_are_answered_or_skipped_and_change_nothing():
    apply = b'{"version": 1, "command": "apply", "states": %b}'
    requests = [b"", b"\xff\x00", b"[1]", b"[" * 50_000, (apply % b"[1, 1]")[:-3], b'{"version": 1}']
    requests += [b'{"version": 1, "command": "read", "id": []}', b'{"version": 1, "command": "read", "client": {}}']
    requests += [apply % states for states in (b"[1]", b"[1, 2]", b"[1, NaN]", b"[1, [1]]", b'["1", "1"]', b"null")]
    requests += [b'{"version": 2, "command": "apply", "states": [1, 1]}']
    device = open_surface("simulated:1x2")
    with serving(device) as endpoint, connect(zmq.REQ, endpoint, MAX_BYTES) as script:
        script.rcvtimeo = script.sndtimeo = 5000
        for request in requests:
            script.send(request)
            error = script.recv_json()["error"]
        assert "version 2" in error
        with connect(zmq.DEALER, endpoint, MAX_BYTES) as oversized:
            oversized.send(apply % b"[1, 1]" + b" " * MAX_BYTES)
            assert not oversized.poll(200)
        script.send_json({"version": 1, "command": "read"})
        assert script.recv_json()["states"] == [0, 0]


@pytest.mark.parametrize(
    ("reply", "message"),
    [(b"hello", "JSON"), (b'{"version": 2}', "version 2"), (b'{"version": 1, "id": 1}', "did not describe")],
)
def test_another_kind_of_server_is_reported(endpoint, reply, message):
    with listening(zmq.REP, endpoint, OPEN, MAX_BYTES) as other, ThreadPoolExecutor() as pool:
        opening = pool.submit(open_surface, f"zmq:{endpoint}")
        assert other.poll(5000)
        other.recv()
        other.send(reply)
        with pytest.raises(RisceError, match=message):
            opening.result()
