import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from risce.cli.terminal import status_line
from risce.display.feed import HISTORY, Feed
from risce.display.saving import save_data
from risce.display.series import Timeline, steady_range
from risce.display.wording import Condition, condition, figures
from risce.network.messages import encode_report
from risce.reporting.reports import Report


def fed(*reports):
    feed = Feed()
    for report in reports:
        feed.add(report)
    return feed.snapshot()


def test_the_history_keeps_the_newest_frames_in_order(make):
    history = fed(*(make.line(frame, nmse_db=-frame / 100) for frame in range(HISTORY + 123))).history
    assert history["frame"].tolist() == list(range(123, HISTORY + 123))
    assert np.array_equal(history["nmse_db"], -history["frame"] / 100)


def test_another_run_is_not_mixed_with_the_last(make):
    before = [make.status(), make.line(50), make.downlink(2)]
    for sign in (make.line(0), make.status(frames=3), make.status(users=3)):
        snapshot = fed(*before, sign, make.line(60))
        assert 50 not in snapshot.history["frame"]
        assert snapshot.downlink is None
    assert fed(*before, make.status(frames=101), make.line(60)).history["frame"].tolist() == [50, 60]


def test_nonsense_is_counted_and_changes_nothing(make):
    reports = [
        make.line("soon"),
        make.line(8, nmse_db=1e300),
        make.line(8, sum_rate=[1, 2, 3]),
        make.line(8, count=0),
        make.status(surface_shape=[0, 8]),
        make.status(sweep=7),
        Report("estimate", {}),
        Report("estimate", {}, {"cascade": np.full((6, 4, 2), np.nan)}),
        Report("pattern", {}, {"coefficients": np.ones(6)}),
        Report("downlink", make.downlink(2).fields, make.downlink(3).arrays),
    ]
    whole = encode_report(make.downlink(2))
    messages = [*map(encode_report, reports), [], [b"metrics"], [*whole[:2], whole[2][:-3]]]
    feed = Feed()
    for message in (encode_report(make.line(7)), *messages):
        feed.add_message(message)
    snapshot = feed.snapshot()
    assert snapshot.skipped == len(messages)
    assert snapshot.history["frame"].tolist() == [7]
    assert snapshot.status is snapshot.cascade is snapshot.coefficients is snapshot.downlink is None


@given(
    st.lists(st.sampled_from(["good", "flagged", "dropped", "missing"]), min_size=1, max_size=60), st.integers(3, 99)
)
def test_curves_and_shading_cover_exactly_their_frames(make, kinds, points):
    kinds = [*kinds, "good"]
    changes = {"good": {}, "flagged": {"good": False}, "dropped": {"good": False, "dropped": "nan"}}
    lines = [make.line(frame, **changes[kind]) for frame, kind in enumerate(kinds) if kind in changes]
    timeline = Timeline(fed(*lines).history, points)
    x, y = timeline.curve("nmse_db")
    segments = [(x[i], x[i + 1]) for i in range(len(x) - 1) if np.isfinite(y[i] + y[i + 1])]
    for age, kind in zip(range(1 - len(kinds), 1), kinds, strict=True):
        covered = [
            any(start <= age <= end for start, end in stretches)
            for stretches in (segments, timeline.flagged(), timeline.dropped())
        ]
        assert covered == [kind in ("good", "flagged"), kind == "flagged", kind == "dropped"]


def test_a_long_history_is_averaged(make):
    history = fed(*(make.line(frame, nmse_db=-frame / 100 + (-1) ** frame) for frame in range(1000))).history
    x, y = (values[1:-2] for values in Timeline(history, 100).curve("nmse_db"))
    assert len(x) == 100
    assert np.allclose(y, -(x + 999) / 100)


@given(st.floats(-4000, 4000), st.floats(0, 4000))
def test_a_range_holds_its_data_and_then_stays(low, width):
    limits = steady_range((-1, 1), low, low + width, least=4)
    assert limits[0] <= low <= low + width <= limits[1]
    assert steady_range(limits, low, low + width, least=4) == limits


def test_a_band_that_makes_no_sense_is_counted_and_changes_nothing(make):
    good = make.band()
    delays = good.fields["delays_s"]
    fields = [
        {"frame": -1},
        {"frequencies_hz": good.fields["frequencies_hz"][1:]},
        {"frequencies_hz": [1e300] * 53},
        {"frequencies_hz": [None] * 53},
        {"frequencies_hz": "wide"},
        {"delays_s": delays[::-1]},
        {"delays_s": [np.nan, *delays[1:]]},
        {"delays_s": []},
    ]
    arrays = [
        {"optimised": np.ones(53)},
        {"optimised": np.full((53, 2), np.inf)},
        {"random": np.ones((53, 3))},
        {"profile": np.ones((3, 2))},
        make.band(users=0).arrays,
        make.band(users=257).arrays,
    ]
    reports = [Report("band", good.fields | changes, good.arrays) for changes in fields]
    reports += [Report("band", good.fields, good.arrays | changes) for changes in arrays]
    reports += [Report("band", good.fields), Report("band", {}, good.arrays), make.status(tones=0)]
    feed = Feed()
    feed.add(good)
    for report in reports:
        feed.add(report)
        feed.add_message(encode_report(report))
    assert feed.snapshot().skipped == 2 * len(reports)
    assert np.array_equal(feed.snapshot().band.optimised, good.arrays["optimised"].real)


def test_a_band_is_saved_and_goes_with_its_run(make, tmp_path):
    reports = [make.status(tones=52), make.line(5), make.band()]
    save_data(fed(*reports), tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as saved:
        assert saved["frequencies_hz"].tolist() == reports[2].fields["frequencies_hz"]
        for name in ("optimised", "random"):
            assert np.array_equal(saved[f"{name}_snr"], reports[2].arrays[name].real)
        assert saved["delays_s"].tolist() == reports[2].fields["delays_s"]
        assert saved["delay_profile"].sum(axis=0) == pytest.approx(1)
    for sign in (make.line(0), make.status(tones=26), make.status(tones=1)):
        assert fed(*reports, sign).band is None


def test_conditions(make):
    cases = {
        Condition.NO_SIGNAL: [],
        Condition.LOCKED: [make.status(), make.line(0)],
        Condition.UNRELIABLE: [make.status(), make.line(0, good=False)],
        Condition.NO_LOCK: [make.status(locked=False, advice="clipping"), make.line(0)],
        Condition.SWEEPING: [make.status(locked=False, frames=0, sweep=0.5)],
    }
    assert [condition(fed(*reports), "here")[0] for reports in cases.values()] == list(cases)
    snapshot = fed(make.status(dropped={"nan": 2, "clipping": 3}), make.line(0))
    assert {"SNR 12.5 dB", "Offsets 40 Hz (1 silent)"} < set(figures(snapshot, is_current=True))
    assert figures(snapshot, is_current=False) == ["50 frames/s", "100 frames: 5 dropped, 0 flagged"]


def test_saved_data_reads_back(make, tmp_path):
    snapshot = fed(make.line(2**40), make.line(2**40 + 1, nmse_db=None), make.downlink(2))
    save_data(snapshot, tmp_path / "a.NPZ")
    save_data(snapshot, tmp_path / "a.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.NPZ", "a.csv"]
    with np.load(tmp_path / "a.NPZ") as saved:
        assert (saved["version"], saved["symbols"].shape) == (1, (2, 8))
        assert saved["nmse_db"] == pytest.approx([-30, np.nan], nan_ok=True)
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [(row["version"], row["frame"], row["nmse_db"], row["sum_rate_zf"]) for row in rows] == [
        ("1", str(2**40), "-30.0", "10.0"),
        ("1", str(2**40 + 1), "", "10.0"),
    ]


@pytest.mark.parametrize("delivery", [{}, {"goodput_kbps": [120.0], "packet_loss_percent": [0.0]}])
def test_a_watcher_in_a_terminal_names_the_goodput_only_if_there_is_data(make, delivery):
    snapshot = fed(make.status(precoder="mmse"), make.line(1, **delivery))
    line = status_line(snapshot.status.model_dump(), snapshot.line.model_dump())
    assert "SNR" in line
    assert ("goodput" in line) == bool(delivery)
