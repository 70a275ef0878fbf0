import gc
from types import SimpleNamespace

import numpy as np
import pytest

from risce.display.feed import Feed
from risce.reporting.reports import Report


def line(frame, **changes):
    rates = {"mrt": 5.0, "zf": 10.0, "mmse": 11.0}
    fields = {"frame": frame, "count": 1, "good": True, "dropped": None, "snr_db": 12.5, "gain_db": 9.0}
    fields |= {"nmse_db": -30.0, "check_nmse_db": -29.0, "predicted_nmse_db": -31.0, "crb_db": -32.0}
    fields |= {"frequency_offset_hz": [40.0, None], "sum_rate": rates, "perfect_rate": rates, "random_rate": rates}
    return Report("metrics", fields | changes)


def status(**changes):
    fields = {"locked": True, "advice": None, "frames": 100, "flagged": 0, "dropped": {}, "frame_rate": 50.0}
    fields |= {"antennas": 4, "users": 2, "surface_shape": [2, 3], "method": "als", "precoder": "zf"}
    return Report("status", fields | changes)


def downlink(users):
    symbols = np.arange(users)[:, None] * np.full(8, 0.01j)
    return Report("downlink", {"precoder": "zf", "sinr_db": list(range(users))}, {"symbols": symbols})


def band(users=2, subcarriers=53, silent=(), frame=0):
    """Fading over 16 MHz from a profile of 70 ns, with the optimised pattern 8 dB above the random one."""
    rng = np.random.default_rng(frame)
    frequencies = np.linspace(-8.1e6, 8.1e6, subcarriers)
    delays = np.arange(-16, 48) * 25e-9
    late = np.maximum(delays + 125e-9, 0)[:, None] / 50e-9 * rng.uniform(0.8, 1.2, users)
    profile = late * np.exp(-late) + 1e-4 * rng.random(late.shape)
    profile /= profile.sum(axis=0)
    taps = rng.normal(size=(2, 4, *profile.shape, 2)).view(complex)[..., 0] * np.sqrt(profile / 2)
    random, optimised = (np.abs(np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ taps) ** 2).sum(axis=1) * 10
    arrays = {"optimised": optimised + 210, "random": random, "profile": profile}
    for values in arrays.values():
        values[:, list(silent)] = 0
    fields = {"frame": frame, "frequencies_hz": frequencies.tolist(), "delays_s": delays.tolist()}
    return Report("band", fields, {name: values.astype(np.complex64) for name, values in arrays.items()})


def levels(antennas=2, headroom=12.0, **changes):
    fields = {"rms_dbfs": [-20.0] * antennas, "headroom_db": [20.0] * (antennas - 1) + [headroom]}
    fields |= {"frequencies_hz": np.linspace(-250e3, 249e3, 64).tolist()}
    arrays = {"spectrum_dbfs": np.full((antennas, 64), -60, np.complex64), "pilots_hz": np.array([[-1e5], [1e5]])}
    return Report("levels", fields | changes, arrays)


@pytest.fixture(scope="session")
def make():
    """Reports whose fields are written out here, apart from the code that makes real ones."""
    return SimpleNamespace(line=line, status=status, downlink=downlink, band=band, levels=levels)


@pytest.fixture(scope="session")
def application():
    from risce.display.qt import QtWidgets

    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(["tests", "-platform", "offscreen"])


@pytest.fixture
def show(application, monkeypatch):
    from risce.display.qt import QtCore
    from risce.display.widget import Dashboard

    widgets, errors = [], []
    monkeypatch.setattr("sys.excepthook", lambda kind, error, trace: errors.append(error))

    def show(*reports, **options):
        feed = Feed()
        for report in reports:
            feed.add(report)
        widgets.append(Dashboard(feed, **options))
        widgets[-1].show()
        widgets[-1].grab()
        return widgets[-1], feed

    yield show
    while widgets:
        widgets.pop().deleteLater()
    # In this thread, before a later test's blocks can do it in theirs.
    application.sendPostedEvents(None, QtCore.QEvent.DeferredDelete)
    gc.collect()
    assert not errors
