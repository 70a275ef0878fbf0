"""A receiver that cannot keep up with a live source skips frames and counts them. No test here measures a time."""

import time

import numpy as np

from flowgraph_tools import Graph
from gnuradio import risce
from risce.flowgraphs.simulated import SimulatedLink
from risce.model.drops import Drop
from risce.receiver.frame_estimator import FrameEstimator
from risce.simulation.propagator import Propagator
from risce.sync.frame_sync import FrameSync
from support import aligned_nmse

# No computer reads this many samples a second.
TOO_FAST = risce.Link(sample_rate=1e11, estimator={"max_delay": 1e-3})


def received(link, frames):
    air = Propagator(link)
    runs = []
    for sent in np.split(link.waveform(frames * link.frame_length), frames, axis=1):
        air.play_frame(link.layouts[0].reference)
        runs.append(air.propagate(sent))
    return np.hstack(runs), air.truth.cascade[0]


def test_skipped_frames_are_counted_and_the_others_stay_right():
    samples, truth = received(TOO_FAST, 400)
    graph = Graph()
    receiver = risce.receiver(TOO_FAST)
    lines = graph.reports(receiver.monitor, "metrics")
    estimates = graph.reports(receiver.monitor, "estimate")
    graph.feed(samples, receiver)
    graph.finish()
    status = receiver.monitor.status()
    assert [line.fields["frame"] for line in lines] == list(range(400))
    assert list(status["dropped"]) == ["overload"] and status["good"] + status["dropped"]["overload"] == 400
    assert any("cannot read every frame in time" in warning for warning in status["warnings"])
    assert estimates and max(aligned_nmse(report.arrays["cascade"], truth) for report in estimates) < 1e-3


def test_the_lock_outlasts_the_skipped_frames():
    samples, _ = received(TOO_FAST, 30)
    sync = FrameSync(TOO_FAST)
    for part, max_delay in zip(np.split(samples, 3, axis=1), (np.inf, -1, np.inf), strict=True):
        sync.pace.max_delay = max_delay
        sync.push(list(part))
    measured = sync.frames.take(np.zeros(40, sync.frames.dtype))["measured"]
    assert measured["drop"].tolist() == [0] * 10 + [Drop.OVERLOAD] * 10 + [0] * 10
    assert measured["start_sample"].tolist() == [frame * TOO_FAST.frame_length for frame in range(30)]


def test_a_late_estimator_takes_only_the_newest_frame():
    sync = FrameSync(TOO_FAST)
    sync.push(list(received(TOO_FAST, 4)[0]))
    frames = sync.frames.take(np.zeros(4, sync.frames.dtype))
    frames["measured"]["arrived"] = time.monotonic() - 100
    estimator = FrameEstimator(TOO_FAST, "als")
    estimator.max_delay = 50
    estimator(frames, estimates := np.zeros(4, estimator.dtype))
    assert estimates["measured"]["drop"].tolist() == [Drop.OVERLOAD] * 3 + [0]
    assert estimates["fit"]["good"].tolist() == [False, False, False, True]


def test_a_simulation_waits_instead():
    flowgraph = SimulatedLink(TOO_FAST, frames=40)
    flowgraph.run_to_end(60)
    assert flowgraph.reporter.totals.good == 40
