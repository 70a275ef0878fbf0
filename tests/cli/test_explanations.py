"""Advice and notes that depend on what is simulated."""

import pytest
from rich.console import Console

from risce import Link
from risce.cli.terminal import print_summary
from risce.reporting.reporter import Reporter
from support import cli


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "free the host"),
        ({"faults": {"lose_samples": 9}}, "faults.lose_samples"),
        ({"faults": {"lose_samples": 9}, "radio": {"args": "virtual"}}, "faults.lose_samples"),
        ({"faults": {"lose_samples": 9}, "radio": {"args": "serial=1", "frequency": 1e9}}, "free the host"),
    ],
)
def test_injected_losses_are_not_blamed_on_the_host(keys, words):
    totals = Reporter(Link(**keys)).totals
    totals.latest_drop = "lost_samples"
    totals.dropped["lost_samples"] = 1
    assert words in totals.advice
    assert words in totals.failure()


@pytest.mark.parametrize(("perfect", "is_explained"), [(4.9, True), (4.999, False), (None, False)])
def test_a_rate_above_perfect_knowledge_is_explained(perfect, is_explained):
    summary = Reporter(Link()).summary() | dict.fromkeys(("nmse_db", "check_nmse_db", "predicted_nmse_db", "gain_db"))
    summary |= {"snr_db": 9.0, "user_snr_db": [9.0], "frequency_offset_hz": [0.0]}
    summary["sum_rate"] = dict.fromkeys(("mrt", "zf", "mmse"), 5.0)
    summary["perfect_rate"] = dict.fromkeys(("mrt", "zf", "mmse"), perfect)
    console = Console(record=True)
    print_summary(console, summary)
    assert ("no upper limit" in console.export_text()) == is_explained


def test_a_terminal_with_only_ascii_gets_the_report():
    result = cli("plan", env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"})
    assert result.returncode == 0, result.stderr
    assert "?" in result.stdout  # in place of the sign for plus or minus
