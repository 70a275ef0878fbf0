"""The whole simulated link."""

import numpy as np
import pytest

from risce import Link, RisceError
from risce.flowgraphs.simulated import SimulatedLink
from risce.studies.plan import plan_timing
from signals import LAB
from support import FACTORY, db, needs_factory

ON_AIR = {
    "start_sample": 1500,
    "timing_offsets": [3.5, -11, 40],
    "frequency_offsets": [5000, -5000, 1234],
    "clock_ppm": 20,
    "dc_db": 10,
    "settling": 6,
}


def run(link, frames=20, topic="metrics"):
    flowgraph, reports = SimulatedLink(link, frames), []
    flowgraph.reporter.subscribe(lambda report: reports.append(report.fields), [topic])
    flowgraph.run_to_end(timeout=90)
    return flowgraph.reporter.summary(), reports


def test_the_loop_closes_and_reaches_the_bound():
    summary, lines = run(Link())
    assert [line["frame"] for line in lines] == list(range(20))
    assert [line["pattern"] for line in lines] == [0, 0, *range(1, 19)]
    # Per element K + M - 1 of K M unknowns remain, seen through T samples and N + 1 patterns.
    assert summary["nmse_db"] == pytest.approx(-20 + db(5 / 8 / 32 * 64 / 65), abs=0.3)
    assert summary["crb_db"] == pytest.approx(summary["nmse_db"], abs=0.3)
    assert summary["snr_db"] == pytest.approx(20, abs=0.2)
    assert summary["gain_db"] == pytest.approx(summary["predicted_gain_db"], abs=0.2)
    assert summary["gain_db"] > 8
    assert summary["sum_rate"]["mmse"] == pytest.approx(summary["perfect_rate"]["mmse"], rel=0.02)
    assert summary["sum_rate"]["mmse"] > summary["random_rate"]["mmse"] + 5


def test_a_seed_gives_the_same_lines_however_the_stream_is_cut(monkeypatch):
    link = Link(simulation={"user_coherence_time": 0.2}, faults={"phase_drift_deg": 3})
    first = run(link, 8)[1]
    start = SimulatedLink.start
    monkeypatch.setattr(SimulatedLink, "start", lambda self: start(self, 501))
    assert run(link, 8)[1] == first


@pytest.mark.parametrize("precoder", ["mrt", "zf", "mmse"])
@pytest.mark.parametrize("size", [(4, 3), (2, 3)])
def test_measured_sinr_agrees_with_the_computed(precoder, size):
    link = Link(antennas=size[0], users=size[1], beamforming={"precoder": precoder, "objective": "gain"})
    bursts = run(link, 40, "downlink")[1]
    assert bursts
    for burst in bursts:
        served = np.array(burst["computed_sinr_db"]) > -5
        np.testing.assert_allclose(
            np.array(burst["sinr_db"])[served], np.array(burst["computed_sinr_db"])[served], atol=0.5
        )


@needs_factory
def test_ray_traced_channels():
    simulation = {"channel": str(FACTORY), "snr_db": 20 - db(32)}
    summary = run(Link(antennas=8, users=4, simulation=simulation))[0]
    assert summary["good"] == 20
    assert summary["nmse_db"] < -24


@pytest.mark.parametrize("more", [{"simulation.direct_db": 20}, {"faults.phase_drift_deg": 5}])
def test_all_the_faults_of_the_air_can_be_rehearsed(more):
    summary = run(LAB.replace({"simulation.snr_db": 10, "faults": dict(ON_AIR), **more}), 30)[0]
    assert summary["good"] == 30
    assert summary["nmse_db"] < -26
    assert summary["check_nmse_db"] == pytest.approx(summary["nmse_db"], abs=2)
    assert summary["predicted_nmse_db"] == pytest.approx(summary["nmse_db"], abs=2)
    assert summary["frequency_offset_hz"] == pytest.approx(ON_AIR["frequency_offsets"], abs=10)


@pytest.mark.parametrize(
    ("faults", "cause", "count"),
    [
        ({"lose_samples": 500}, "lost_samples", 2),
        ({"lose_samples": 500, "tag_losses": False}, "lost_samples", 2),
        ({"nan_samples": 1}, "nan", 2),
        ({"clip_db": 6}, "clipping", 25),
        ({"stuck_from": 0.0545}, "stuck_surface", 15),
        ({"silent_user": 1, "silent_from": 0.0545}, "user_changed", 1),
    ],
)
def test_damage_is_counted_by_cause(faults, cause, count):
    summary, lines = run(LAB.replace({"faults": faults}), 25)
    assert list(summary["dropped"]) == [cause]
    assert count <= summary["dropped"][cause] <= count + 2
    assert all(line["nmse_db"] < -33 for line in lines if line["good"])


@pytest.mark.parametrize(
    "keys",
    [
        {"training": {"sync_slots": 0}},
        {
            "training": {"sync_slots": 0, "pilot_length": 2, "guard": 0, "direct_path": False},
            "simulation": {"snr_db": 32},
        },
        {"training": {"pilot_length": 2048}},
        {"surface": {"rows": 16, "columns": 16, "bits": 2}, "estimator": {"method": "vamp"}},
        {"surface": {"bits": 1, "group": [2, 1], "dead": [[0, 0], [1, 0], [5, 5]]}, "estimator": {"method": "ls"}},
        {"antennas": 1, "users": 1, "surface": {"rows": 1, "columns": 1}, "simulation": {"direct_db": 0}},
        {"antennas": 8, "users": 8, "training": {"partition": 8}, "simulation": {"snr_db": 30}},
        {"training": {"schedule": "random"}, "simulation": {"channel": "rician"}, "estimator": {"method": "lskrf"}},
    ],
)
def test_other_links_run(keys):
    summary = run(Link(**keys), 4)[0]
    assert summary["good"] == 4
    assert summary["nmse_db"] < -29


def test_too_few_patterns_for_a_line_of_sight_are_flagged():
    simulation = {"channel": "rician", "rician_k_db": 30, "snr_db": 5}
    summary = run(Link(antennas=8, users=4, surface={"bits": 1}, training={"patterns": 32}, simulation=simulation), 5)[
        0
    ]
    assert summary["nmse_db"] > -6
    assert (summary["good"], summary["flagged"]) == (0, 5)


def test_tracking_shortens_training_and_returns_to_it_after_a_change():
    simulation = {"snr_db": 5, "user_coherence_time": 0}
    link = Link(antennas=8, users=4, training={"tracking_patterns": 17}, simulation=simulation)
    flowgraph, lines = SimulatedLink(link, 60), []

    air, frames = flowgraph.air._propagator, iter(range(10**6))
    play_frame = air.play_frame

    def move_the_base_station_once(*plan):
        if next(frames) == 32:
            hop = air.model.parts[0]
            hop._scattered = np.roll(hop._scattered, 1, axis=1)
        play_frame(*plan)

    air.play_frame = move_the_base_station_once
    flowgraph.reporter.subscribe(lambda report: lines.append(report.fields), ["metrics"])
    flowgraph.run_to_end(timeout=90)
    short = [line["short"] for line in lines]
    assert not any(short[:3])
    assert all(short[15:30])
    assert not all(short[30:40])
    assert all(short[55:])
    assert db(np.mean([10 ** (line["nmse_db"] / 10) for line in lines[15:30]])) < -18.5
    assert all(line["nmse_db"] < -12 for line in lines if line["good"])


def test_settings_change_while_it_runs():
    flowgraph, lines = SimulatedLink(Link(), 40), []

    def change_once(report):
        lines.append(report.fields)
        if len(lines) == 5:
            for name, value in {"snr_db": 0, "method": "ls", "precoder": "mrt", "objective": "gain"}.items():
                flowgraph.control(name, value)

    flowgraph.reporter.subscribe(change_once, ["metrics"])
    flowgraph.run_to_end(timeout=90)
    assert (lines[-1]["method"], round(lines[-1]["snr_db"])) == ("ls", 0)
    status = flowgraph.reporter.status()
    assert (status["precoder"], status["objective"]) == ("mrt", "gain")
    # Algorithm 4 favours one direction, which costs the other user its rate.
    assert lines[-1]["perfect_rate"]["zf"] < lines[-1]["perfect_rate"]["mmse"]


def test_a_tracking_link_refuses_a_method_that_it_would_ignore():
    with pytest.raises(RisceError, match="tracker"):
        SimulatedLink(Link(training={"tracking_patterns": 30}, estimator={"method": "ls"}))


@pytest.mark.parametrize(
    "training", [{}, {"pilot_length": 256}, {"pilot_length": 5}, {"pilot_length": 5, "sync_slots": 0}]
)
def test_the_receiver_follows_the_offset_that_the_plan_promises(training):
    link = Link(training=training)
    offset = 0.95 * plan_timing(link).offset_tolerance_hz
    flowgraph = SimulatedLink(link.replace({"faults.frequency_offsets": [offset, -offset]}), 4)
    flowgraph.run_to_end(timeout=60)
    summary = flowgraph.reporter.summary()
    assert offset > 3000
    assert (summary["good"], summary["nmse_db"]) == (4, pytest.approx(summary["crb_db"], abs=1))
