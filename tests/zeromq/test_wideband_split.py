"""A wideband link in two processes, and those who watch it."""

import time

import numpy as np
import pytest
import zmq

from risce.display.feed import Feed
from risce.network.messages import decode_report
from support import COMMAND
from wide_links import SUBCARRIERS, wide_file

TOPICS = {"metrics", "estimate", "precoder", "band", "status"}


def steered_reports(subscriber, feed):
    """A report of each topic, from after the first good frame with an optimised pattern."""
    deadline = time.monotonic() + 60
    reports = {}
    while not reports.keys() >= TOPICS:
        assert time.monotonic() < deadline
        parts = subscriber.recv_multipart()
        feed.add_message(parts)
        report = decode_report(parts)
        if reports or (report.topic == "metrics" and report.fields["good"] and report.fields["pattern"]):
            reports[report.topic] = report
    return reports


def test_the_loop_closes_and_the_band_is_published(folder, launch, peer):
    link = wide_file(folder)
    publish = f"ipc://{folder}/results"
    endpoints = "--samples", f"ipc://{folder}/samples", "--publish", publish
    launch("simulate", link, *endpoints)
    launch("run", link, "--headless", *endpoints)
    watcher = launch("watch", publish, command=["env", "-u", "DISPLAY", "-u", "WAYLAND_DISPLAY", *COMMAND])
    feed = Feed()
    reports = steered_reports(peer(zmq.SUB, connect=publish, subscribe=b""), feed)

    assert reports["metrics"].fields["nmse_db"] < -25
    assert reports["status"].fields["tones"] == 13
    for topic, name in (("estimate", "cascade"), ("precoder", "weights")):
        arrays = reports[topic].arrays
        assert len(arrays[f"band_{name}"]) == SUBCARRIERS
        np.testing.assert_array_equal(arrays[f"band_{name}"][SUBCARRIERS // 2], arrays[name])
    band = reports["band"]
    assert band.fields["frequencies_hz"] == reports["estimate"].fields["frequencies_hz"]
    assert band.arrays["optimised"].shape == band.arrays["random"].shape == (SUBCARRIERS, 2)
    assert band.arrays["profile"].shape == (len(band.fields["delays_s"]), 2)
    gain_db = 10 * np.log10(band.arrays["optimised"].real.mean() / band.arrays["random"].real.mean())
    assert gain_db == pytest.approx(reports["metrics"].fields["gain_db"], abs=0.5)

    snapshot = feed.snapshot()
    assert snapshot.band is not None and snapshot.skipped == 0
    line = next(line for line in watcher.stdout if "NMSE" in line)
    assert "malformed" not in line
