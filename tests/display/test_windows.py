"""Whole programs, with real windows, clicks, signals and sockets."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from risce.network.messages import encode_report
from support import COMMAND, ROOT, assert_refused, cli

SCREENLESS = {name: value for name, value in os.environ.items() if "DISPLAY" not in name and "QT_QPA" not in name}


@contextmanager
def started(*command, cwd=None, **env):
    words = ["setpriv", "--pdeathsig", "KILL", *map(str, command)]  # A time-out ends pytest with no clean-up.
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, text=True, env=SCREENLESS | env, cwd=cwd, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def script(code, **env):
    with started(sys.executable, "-c", code, **env) as process:
        out, errors = process.communicate(timeout=100)
    assert process.returncode == 0, errors
    return out, errors


def xdotool(display, *words):
    subprocess.run(["xdotool", *map(str, words)], env={**SCREENLESS, "DISPLAY": display}, check=True, timeout=60)


def stop(process, number):
    process.send_signal(number)
    errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors) == (0, False), errors


@pytest.mark.parametrize("is_named", [False, True])
def test_without_a_screen_no_qt_is_loaded(is_named):
    code = """
import sys
from gnuradio import risce
from risce.display.launch import dashboard_for
print(dashboard_for(None), [name for name in sys.modules if "qt" in name.lower().partition(".")[0] or "qtgui" in name])
"""
    out, errors = script(code, **{"DISPLAY": "no display"} if is_named else {})
    assert out == "None []\n"
    assert errors.count("no dashboard") == len(errors.splitlines()) == is_named


def test_signals_and_errors_leave_the_window_as_exceptions():
    code = """
import signal, time
from risce.display.feed import Feed
from risce.display.window import open_window

def closed_pipe():
    raise BrokenPipeError

def stuck():
    signal.raise_signal(signal.SIGINT)
    time.sleep(1000)

def in_a_slot(action):
    calls = iter([lambda: None, action])
    return {"failure": lambda: next(calls, lambda: None)()}

for poll, options in (
    (closed_pipe, {}),
    (stuck, {}),
    (lambda: True, in_a_slot(lambda: signal.raise_signal(signal.SIGINT))),
    (lambda: True, in_a_slot(lambda: 1 / 0)),
):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        open_window("test", Feed(), **options)(poll)
    except BaseException as error:
        print(type(error).__name__)
"""
    out, _ = script(code, QT_QPA_PLATFORM="offscreen")
    assert out.split() == ["BrokenPipeError", "KeyboardInterrupt", "KeyboardInterrupt", "ZeroDivisionError"]


def test_run_obeys_the_mouse_and_the_keyboard(display):
    with started(*COMMAND, "run", ROOT / "examples/moving-users.toml", "--json", DISPLAY=display) as process:
        lines = map(json.loads, process.stdout)
        assert next(line for line in lines if line["frame"] >= 30)["method"] == "als"
        xdotool(display, "search", "--sync", "--onlyvisible", "--name", "gr-risce")
        # The SNR box is the first in the window, and the estimator's is the next.
        xdotool(display, "mousemove", 80, 20, "click", 1, "key", "ctrl+a", "3", "0", "Return", "Tab", "Down")
        assert any(line["method"] == "vamp" and (line["snr_db"] or 0) > 26 for line in lines)
        stop(process, signal.SIGTERM)


def test_watch_saves_what_it_was_sent(display, make, tmp_path):
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.linger = 0
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        with started(*COMMAND, "watch", port, cwd=tmp_path, DISPLAY=display) as process:
            awaited = {b"\1metrics", b"\1band"}
            while awaited:
                awaited.discard(sender.recv())
            sender.send_multipart(encode_report(make.band()))
            sender.send_multipart(encode_report(make.line(7, nmse_db=-12.5)))
            xdotool(display, "search", "--sync", "--onlyvisible", "--name", "gr-risce")
            time.sleep(1)
            xdotool(display, "mousemove", 1230, 20, "click", 1)
            name = ("search", "--sync", "--onlyvisible", "--name", "Save a picture")
            xdotool(display, *name, "windowfocus", "--sync", "mousemove", "--window", "%1", 300, 200)
            xdotool(display, "key", "ctrl+a", "type", "a.npz")
            xdotool(display, "key", "Return")
            while not (tmp_path / "a.npz").exists():
                assert process.poll() is None
                time.sleep(0.05)
            stop(process, signal.SIGINT)
    assert np.load(tmp_path / "a.npz")["nmse_db"].tolist() == [-12.5]
    assert np.load(tmp_path / "a.npz")["optimised_snr"].shape == (53, 2)


def test_a_wideband_link_reaches_the_block_and_fits_the_screen(display, make, tmp_path):
    reports = [make.status(users=6, tones=52, warnings=["a phase moves"]), make.line(0), make.downlink(6), make.band(6)]
    (tmp_path / "messages").write_bytes(pickle.dumps([tuple(encode_report(report)) for report in reports]))
    code = f"""
import pickle
from gnuradio import risce
from risce.blocks.pmts import to_pmt
from risce.display.window import application

application()
block = risce.dashboard()
for message in pickle.load(open({str(tmp_path / "messages")!r}, "rb")):
    block.on_display(to_pmt(message))
widget = block.widget()
widget.show()
for size in (widget.sizeHint(), widget.minimumSize()):
    widget.resize(size)
    application().processEvents()
    widget.grab()
    assert widget.width() <= 1280 and widget.height() <= 800
    assert widget.errors.geometry().bottom() < widget.rates.y() < widget.rates.geometry().bottom() < widget.band.y()
    for chart in (widget.band.response, widget.band.profile):
        assert chart.curves and chart.plot.vb.height() > 60
        assert chart.plot.geometry().right() < widget.band.canvas.width()
"""
    script(code, DISPLAY=display)


def test_watch_in_a_terminal_outlives_its_sender(make):
    assert_refused(cli("watch", "what?"), "not an endpoint")
    with zmq.Context() as context, context.socket(zmq.PUB) as finder:
        port = finder.bind_to_random_port("tcp://127.0.0.1")
    with started(*COMMAND, "watch", port) as process:
        for run, (users, snr_db) in enumerate(((2, 11.0), (5, 22.0)), 1):
            with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
                sender.bind(f"tcp://127.0.0.1:{port}")
                assert {sender.recv(), sender.recv()} == {b"\1metrics", b"\1status"}
                sender.send_multipart([b"metrics", b"{"])
                while not (f"SNR {snr_db} dB" in (text := process.stdout.readline()) and f"malformed {run}" in text):
                    assert text
                    for report in (make.status(users=users), make.line(0, snr_db=snr_db)):
                        sender.send_multipart(encode_report(report))
            if run == 1:
                assert any(text.startswith("no signal") for text in process.stdout)
        stop(process, signal.SIGTERM)


def test_the_block_draws_inside_a_qt_flowgraph():
    code = """
import pmt
from PyQt5 import QtWidgets
from gnuradio import risce
from risce.flowgraphs.simulated import SimulatedLink

application = QtWidgets.QApplication([])
flowgraph, block, window = SimulatedLink(risce.Link(), frames=40), risce.dashboard(), QtWidgets.QWidget()
flowgraph.msg_connect(flowgraph.receiver, "display", block, "display")
QtWidgets.QVBoxLayout(window).addWidget(widget := block.widget())
window.show()
block._post(pmt.intern("display"), pmt.from_long(3))
flowgraph.run_to_end(60)
while not widget.errors.charts[0].curves:
    application.processEvents()
print(len(widget.errors.charts[0].curves), widget.phases.image.image.shape, widget.status_bar.figures.text())
"""
    out, _ = script(code, QT_QPA_PLATFORM="offscreen")
    assert out.startswith("4 (8, 8, 4)")
    assert "1 malformed" in out
