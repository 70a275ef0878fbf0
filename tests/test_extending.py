"""A new estimator or metric is one row of its table, and all else follows."""

import json
import subprocess
import sys

import numpy as np
import pytest

from risce import RisceError
from risce.estimation.als import Als
from risce.estimation.methods import estimator_class
from risce.model.drops import Drop
from risce.settings.estimators import METHODS
from signals import receive, received

# Each row is added before anything has read its table, as it would be if it stood in the file.
NEW_ESTIMATOR = """
from risce.settings.estimators import METHODS, Method
METHODS["a_name_of_many_letters"] = Method("Mine", "als.Mine")
from risce.estimation import als
als.Mine = type("Mine", (als.Als,), {"method": "a_name_of_many_letters"})
"""
NEW_METRIC = """
from risce.reporting import metrics
row = metrics.Metric("noise_db", lambda batch: batch.measured["noise_var"], panel=metrics.Panel.STATUS, label="Noise")
metrics.METRICS += (row,)
"""
COMMAND_LINE = "from risce.cli import main; main()"


def run(program, *arguments, cwd=None):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=100, cwd=cwd)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("name", METHODS)
def test_each_estimator_reports_its_registered_name(name):
    assert estimator_class(name).method == name


def test_a_new_estimator_reaches_the_link_file_the_help_and_the_lines(tmp_path):
    (link := tmp_path / "link.toml").write_text('estimator.method = "A_name_of_many_letters"')
    assert "a_name_of_many_letters" in run(NEW_ESTIMATOR + COMMAND_LINE, "run", "--help")
    line = json.loads(run(NEW_ESTIMATOR + COMMAND_LINE, "run", link, "--headless", "--json", "--frames", 1))
    assert (line["method"], line["good"]) == ("a_name_of_many_letters", True)


def test_a_new_metric_reaches_the_lines_the_results_and_the_dashboard(tmp_path):
    line = run(
        NEW_METRIC + COMMAND_LINE, "run", "--headless", "--json", "--frames", 1, "--record", "take", cwd=tmp_path
    )
    noise_db = json.loads(line)["noise_db"]
    run(NEW_METRIC + COMMAND_LINE, "estimate", "take", "--out", "out.npz", cwd=tmp_path)
    with np.load(tmp_path / "out.npz") as results:
        assert results["noise_db"][0] == pytest.approx(noise_db, abs=0.01)
        assert 10 * np.log10(results["noise_var"][0]) == pytest.approx(noise_db, abs=0.01)
    dashboard = f"""
from risce.display.feed import Feed
from risce.display.wording import figures
from risce.reporting.reports import Report
feed = Feed()
feed.add(Report("metrics", {json.loads(line)}))
print(list(feed.snapshot().history)[-1], figures(feed.snapshot(), True)[-1])
"""
    assert run(NEW_METRIC + dashboard).startswith("noise_db Noise ")


def test_an_estimators_own_error_is_not_taken_for_a_missing_signal(monkeypatch):
    def refuse(*arguments):
        raise RisceError("this estimator has a complaint of its own")

    samples = received(frames=2).samples
    monkeypatch.setattr(Als, "_estimate", refuse)
    with pytest.raises(RisceError, match="complaint of its own"):
        receive(samples)


@pytest.mark.parametrize(("value", "drop"), [(0, Drop.NO_SIGNAL), (1, Drop.STUCK_SURFACE)])
def test_a_frame_with_nothing_to_estimate_is_dropped_with_its_cause(monkeypatch, value, drop):
    estimate = Als._estimate
    monkeypatch.setattr(Als, "_estimate", lambda self, z, *others: estimate(self, np.full_like(z, value), *others))
    assert receive(received(frames=2).samples)["drop"].tolist() == [drop] * 2
