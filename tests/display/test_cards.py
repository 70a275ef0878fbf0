"""What the dashboard changes for one user, for few states, at the end of a run and in a small window."""

import numpy as np
import pytest

from risce.display.qt import QtWidgets
from risce.display.window import make_room
from risce.reporting.reports import Report


def test_one_user_gets_power_and_gain_beside_one_rate(show, make):
    rates = {"mmse": np.log2(101)}
    widget, feed = show(make.status(users=1), make.line(0, sum_rate=rates))
    assert (widget.one_user.isVisible(), widget.rates.isVisible()) == (True, False)
    first_curves = [next(iter(chart.curves.values()))[1][0] for chart in widget.one_user.charts]
    assert first_curves == pytest.approx([20, 9, rates["mmse"]])
    assert not widget.one_user.caveat.isVisible()
    feed.add(make.line(1, sum_rate={"mmse": 12.0}))
    widget.refresh()
    assert widget.one_user.caveat.isVisible()


def test_few_states_get_a_patch_each(show, make):
    widget, feed = show(make.status())
    for coefficients, patches in (([1] * 9, 1), ([-1] * 9, 2), (np.exp(0.1j * np.arange(9)), 256)):
        feed.add(Report("pattern", {"pattern": 1}, {"coefficients": np.array([coefficients])}))
        widget.refresh()
        assert widget.phases.scale.image.shape[1] == patches


def test_a_finished_run_keeps_its_figures(show, make):
    widget, _ = show(make.status(frames=0), make.line(0), settings=["snr_db"])
    widget.finish(make.status(frames=1), "the run is over")
    assert (widget.status_bar.badge.text(), widget.banner.text()) == ("Finished", "The run is over")
    assert "SNR 12.5 dB" in widget.status_bar.figures.text()
    assert "1 frame:" in widget.status_bar.figures.text()
    assert (widget.controls.inputs["snr_db"].isEnabled(), widget.save_button.isEnabled()) == (False, True)


def test_a_window_with_scroll_bars_grows(show, application):
    widget, _ = show()
    window = QtWidgets.QScrollArea(widgetResizable=True)
    window.setWidget(widget)
    window.resize(634, 430)
    window.show()
    make_room(widget)
    room = application.primaryScreen().availableSize() - (window.frameGeometry().size() - window.size())
    assert window.size().expandedTo(widget.sizeHint().boundedTo(room)) == window.size()
    window.takeWidget()
