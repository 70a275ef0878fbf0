import threading
import time

import numpy as np
import pytest

from risce import RisceError
from risce.display.qt import QtCore, QtGui, pg
from risce.reporting.reports import Report


def until(widget, check):
    deadline = time.monotonic() + 20
    while not check():
        assert time.monotonic() < deadline
        widget.refresh()
        time.sleep(0.01)


def test_truth_and_downlink_show_only_where_they_are_known(show, make):
    assert pg.Qt.QT_LIB == "PyQt5"
    widget, feed = show(make.status(), make.line(5), make.line(6), make.downlink(2))
    assert np.nanmax(widget.errors.charts[0].curves["crb_db"][1]) == -32
    assert [np.nanmax(chart.curves[next(iter(chart.curves))][1]) for chart in widget.rates.charts] == [5, 10, 11]
    assert widget.constellations.isVisible()
    assert not widget.controls.inputs
    feed.add(make.line(0, nmse_db=None, crb_db=None, perfect_rate={}))
    feed.add(make.status(sweep=0.25))
    widget.refresh()
    assert {name for name, key in widget.errors.keys.items() if key.isVisible()} == {
        "check_nmse_db",
        "predicted_nmse_db",
    }
    assert not widget.constellations.isVisible()
    assert (widget.status_bar.sweep.isVisible(), widget.status_bar.sweep.value()) == (True, 25)


def test_goodput_and_loss_show_for_each_user(show, make):
    figures = {"goodput_kbps": [1443.2, 90.0], "packet_loss_percent": [0.0, 12.5]}
    widget, _ = show(make.status(), make.line(5, **figures))
    assert "Goodput 1443, 90 kbit/s" in widget.status_bar.figures.text()
    assert "Packet loss 0.0, 12.5 %" in widget.status_bar.figures.text()


def test_each_element_is_drawn_in_its_place(show, make):
    cascade = np.sqrt([1, 2, 3, 4, 5, 60])[:, None, None] * np.ones((6, 4, 2))
    coefficients = np.array([[1, 1j, -1], [-1j, np.exp(-3.14j), 0]])
    widget, _ = show(
        make.status(),
        Report("estimate", {"good": False}, {"cascade": cascade}),
        Report("pattern", {"pattern": 0}, {"coefficients": coefficients}),
    )
    # Green rises all along viridis.
    assert (np.diff(widget.strength.image.image[..., 1].astype(int).ravel()) > 0).all()
    assert "unreliable" in widget.strength.note.text()
    assert widget.phases.note.text() == "Reference pattern"
    colours = widget.phases.image.image.astype(int).reshape(6, 4)
    distances = np.abs(colours[:, None, :3] - colours[None, :, :3]).sum(axis=2)
    assert distances[np.triu_indices(4, 1)].min() > 100
    assert distances[2, 4] < 20
    assert colours[:, 3].tolist() == [255] * 5 + [0]


def test_every_user_of_many_can_be_seen(show, make):
    card, seen = show(make.status(users=32), make.downlink(32))[0].constellations, []
    for page in range(card.pages.count()):
        card.pages.setCurrentIndex(page)
        card.pages.activated.emit(page)
        card.grab()
        seen += [(user, sinr_db, round(100 * symbols[0].imag)) for user, sinr_db, symbols in card.tiles]
    assert seen == [(user, user, user) for user in range(32)]


def test_only_a_wideband_link_has_the_band_card(show, make):
    widget, feed = show(make.status(), make.line(0))
    least = widget.minimumSize()
    assert not widget.band.isVisible()
    feed.add(make.status(tones=52))
    widget.refresh()
    assert (widget.band.isVisible(), widget.band.note.text()) == (True, "No response yet")
    feed.add(make.band())
    widget.refresh()
    assert (len(widget.band.response.curves), len(widget.band.profile.curves)) == (4, 2)
    assert [key.isVisible() for key in widget.band.keys] == [True, True, False, False]
    feed.add(make.status(tones=1))
    feed.add(make.band())
    widget.refresh()
    assert (widget.band.isVisible(), widget.minimumSize()) == (False, least)


def test_each_user_has_its_own_response_and_profile(show, make):
    report = make.band(users=6, silent=[1])
    card, seen = show(make.status(users=6, tones=52), report)[0].band, []
    assert card.note.text() == "Silent: 1"
    for page in range(card.pages.count()):
        card.pages.setCurrentIndex(page)
        card.pages.activated.emit(page)
        card.grab()
        for stroke, (megahertz, snr_db) in card.response.curves.items():
            user, name = int(stroke.label.split()[1]), "random" if stroke.dashes else "optimised"
            assert megahertz * 1e6 == pytest.approx(report.fields["frequencies_hz"])
            assert 10 ** (snr_db / 10) == pytest.approx(report.arrays[name][:, user].real)
        for stroke, (nanoseconds, power_db) in card.profile.curves.items():
            seen.append(int(stroke.label.split()[1]))
            strongest = report.fields["delays_s"][report.arrays["profile"][:, seen[-1]].real.argmax()]
            assert (nanoseconds[power_db.argmax()] * 1e-9, power_db.max()) == pytest.approx((strongest, 0))
    assert seen == [0, 2, 3, 4, 5]


def test_a_band_of_thousands_keeps_its_order_and_its_lone_echo(show):
    frequencies = np.fft.fftfreq(4097, 1 / 20e6)
    profile = np.zeros((8192, 1))
    profile[[100, 7001], 0] = 0.99, 0.01
    snrs = 10 ** (frequencies[:, None] / 1e7)
    fields = {"frame": 0, "frequencies_hz": frequencies.tolist(), "delays_s": (np.arange(8192) * 1e-9).tolist()}
    card = show(Report("band", fields, {"optimised": snrs, "random": snrs, "profile": profile}))[0].band
    for megahertz, snr_db in card.response.curves.values():
        assert len(megahertz) <= 200
        assert (np.diff(megahertz) > 0).all()
        assert snr_db == pytest.approx(megahertz, abs=0.01)
    ((microseconds, power_db),) = card.profile.curves.values()
    assert power_db[abs(microseconds - 7) < 0.1].max() == pytest.approx(-20, abs=0.1)


@pytest.mark.parametrize("axis", [[0.0], [10.0], [0.0, 5e-324], [-10.0, 0.0, 10.0], [9.0, 9.0 + 2e-15]])
def test_any_band_that_passes_the_checks_can_be_drawn(show, make, axis):
    widget, feed = show(make.band())
    fields = {"frame": 1, "frequencies_hz": [1e11 * value for value in axis], "delays_s": axis}
    for levels in ([3e38, 1e-45, 0], [0, 0, 0], [-1, 1, -1], [1e-45, 0, 0]):
        values = np.resize(np.array(levels, np.complex64), (len(axis), 2))
        feed.add(Report("band", fields, dict.fromkeys(("optimised", "random", "profile"), values)))
        widget.refresh()
        widget.grab()
    assert not feed.snapshot().skipped


def test_rates_that_are_withheld_leave_a_note(show, make):
    nulls = dict.fromkeys(("mrt", "zf", "mmse"))
    withheld = {"sum_rate": nulls, "random_rate": nulls, "perfect_rate": nulls}
    widget, feed = show(make.line(0, **withheld), make.line(1, good=False), make.status(warnings=["set tones"]))
    assert (widget.rates.note.isVisible(), widget.banner.text()) == (True, "Set tones")
    assert (widget.status_bar.badge.text(), feed.snapshot().skipped) == ("Unreliable", 0)
    feed.add(make.line(0, **withheld))
    widget.refresh()
    assert not any(key.isVisible() for key in widget.rates.keys.values())
    feed.add(make.line(1))
    widget.refresh()
    assert not widget.rates.note.isVisible()
    assert all(key.isVisible() for key in widget.rates.keys.values())


def test_a_slow_change_leaves_the_window_alive_and_its_error_is_shown(show, make):
    release = threading.Event()

    def control(name, value):
        release.wait(20)
        raise RisceError("<b>too few</b> patterns")

    widget, feed = show(make.status(), settings=["method"], control=control)
    box = widget.controls.inputs["method"]
    box.setCurrentIndex(box.findData("vamp"))
    box.activated.emit(box.currentIndex())
    widget.refresh()
    assert (box.currentData(), widget.controls.changing()) == ("vamp", ["method"])
    release.set()
    until(widget, lambda: feed.add(make.status()) or box.currentData() == "als")
    assert widget.banner.text() == "Cannot set method to vamp: <b>too few</b> patterns"
    assert widget.banner.textFormat() == QtCore.Qt.PlainText


def test_pause_freezes_what_is_shown_and_saved(show, make, tmp_path):
    widget, feed = show(make.line(0))
    widget.pause.click()
    feed.add(make.line(1))
    widget.refresh()
    for name in ("a.npz", "a.png", "a.jpg", "absent/a.png"):
        widget.save(tmp_path / name)
    widget.refresh()
    assert "Cannot write" in widget.banner.text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npz", "a.png"]
    assert QtGui.QImage(str(tmp_path / "a.png")).size() == widget.size()
    assert np.load(tmp_path / "a.npz")["frame"].tolist() == [0]
    widget.pause.click()
    widget.save(tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["frame"].tolist() == [0, 1]


def test_silence_and_failure_raise_an_alert(show, make, monkeypatch):
    failures = [None]
    widget, feed = show(failure=lambda: failures[-1])
    assert widget.alert.text().startswith("NO SIGNAL")
    feed.add(make.line(0))
    widget.refresh()
    assert not widget.alert.isVisible()
    monkeypatch.setattr("risce.display.feed._SILENCE_SECONDS", 0)
    until(widget, widget.alert.isVisible)
    assert "SNR" not in widget.status_bar.figures.text()
    failures.append(RisceError("the estimator failed"))
    widget.refresh()
    assert (widget.status_bar.badge.text(), "estimator failed" in widget.alert.text()) == ("Failed", True)


def test_a_pause_from_elsewhere_is_not_a_lost_lock(show, make):
    widget, feed = show(make.line(0), make.status(paused=True, locked=False, advice="paused"))
    assert (widget.status_bar.badge.text(), widget.banner.isVisible()) == ("Paused", False)
    feed.add(make.status(paused=False))
    widget.refresh()
    assert widget.status_bar.badge.text() == "Locked"


def test_warnings_stand_in_the_banner_while_they_last(show, make):
    widget, feed = show(make.line(0), make.status(warnings=["commands were late", "a phase moves"]))
    assert (widget.status_bar.badge.text(), widget.banner.isVisible()) == ("Locked", True)
    assert widget.banner.text() == "Commands were late. A phase moves"
    until(widget, lambda: feed.add(make.status()) or not widget.banner.isVisible())


def test_corrections_have_a_line_of_their_own(show, make):
    widget, feed = show(make.line(0), make.status())
    assert not widget.corrections.isVisible()
    feed.add(make.status(corrections=["<b>a spur</b>", "swapped I and Q"]))
    widget.refresh()
    assert (widget.corrections.isVisible(), widget.banner.isVisible()) == (True, False)
    assert widget.corrections.text() == "Corrected: <b>a spur</b>; swapped I and Q"
    assert widget.corrections.textFormat() == widget.banner.textFormat()


@pytest.mark.parametrize("beside", [None, "band", "downlink"])
def test_levels_show_without_any_frame_and_fit_the_window(show, make, beside):
    others = {None: [], "band": [make.band()], "downlink": [make.downlink(2)]}[beside]
    widget, feed = show(make.status(locked=False, frames=0, frame_rate=0.033), *others)
    assert widget.levels.isHidden()
    feed.add(make.levels(antennas=6, headroom=0.0))
    widget.refresh()
    widget.grab()
    assert widget.levels.isVisible() and widget.levels.spectrum.pilots_hz == [-1e5, 1e5]
    assert [reading.headroom_text for reading in widget.levels.meters.readings] == ["20.0 dB headroom"] * 4
    assert widget.levels.note.text() == "Least headroom: 0.0 dB, on antenna 5"
    least = widget.layout().minimumSize()
    assert least.width() <= 1280 and least.height() <= 800
    assert "0.033 frames/s" in widget.status_bar.figures.text()


def test_old_levels_are_taken_away_and_senseless_ones_skipped(show, make, monkeypatch):
    senseless = [make.levels(rms_dbfs=[0.0]), make.levels(headroom=None), make.levels(frequencies_hz=[0.0] * 64)]
    widget, feed = show(make.levels(), *senseless)
    assert feed.snapshot().skipped == 3 and len(widget.levels.meters.readings) == 2
    monkeypatch.setattr("risce.display.feed._SILENCE_SECONDS", 0)
    widget.refresh()
    assert not widget.levels.meters.readings and not widget.levels.spectrum.curves
