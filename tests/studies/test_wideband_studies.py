"""`plan` and `sweep` on a wideband link."""

import csv
import json

import pytest

from risce.cli import plan as cli_plan
from risce.flowgraphs.simulated import SimulatedLink
from support import cli
from wide_links import SPREAD_NS, SUBCARRIERS, WIDE_TOML, wide_file, wide_link


def planned(path, capsys):
    cli_plan.command(path, as_json=True)
    return json.loads(capsys.readouterr().out)


def test_the_plan_describes_the_band_and_foretells_a_run(tmp_path, capsys):
    plan = planned(wide_file(tmp_path), capsys)
    band = plan["band"]
    assert (band["tones"], band["subcarriers"], plan["warnings"]) == (13, SUBCARRIERS, [])
    assert 0.7e6 < band["highest_hz"] - band["lowest_hz"] < 0.85e6
    assert 1e9 * band["delay_spread_seconds"] == pytest.approx(SPREAD_NS, rel=0.01)
    flowgraph = SimulatedLink(wide_link(), 8)
    flowgraph.run_to_end(timeout=60)
    assert plan["accuracy"]["nmse_db"] == pytest.approx(flowgraph.reporter.summary()["nmse_db"], abs=1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tones = 13", "tones = 1", "set training.tones"),
        ("0.5e-6", "2e-6", "more than the pilots can measure"),
        ("guard = 16", "guard = 1", "set training.guard = 3"),
    ],
)
def test_the_plan_names_the_key_that_does_not_suit_the_delays(tmp_path, capsys, old, new, words):
    path = tmp_path / "link.toml"
    path.write_text(WIDE_TOML.replace(old, new))
    assert any(words in warning for warning in planned(path, capsys)["warnings"])


def test_a_sweep_shows_what_a_comb_gains_over_one_tone(tmp_path):
    out = tmp_path / "tones.csv"
    result = cli("sweep", wide_file(tmp_path), "--vary", "tones=1,13", "--trials", 4, "--workers", 1, "--out", out)
    assert result.returncode == 0, result.stderr
    rows = csv.DictReader(out.read_text().splitlines())
    means = {(row["training.tones"], row["estimator"], row["quantity"]): float(row["mean"]) for row in rows}
    assert means["13", "als", "nmse_db"] < -25
    assert means["1", "als", "nmse_db"] > -10
    assert means["13", "als", "sum_rate"] == pytest.approx(means["13", "perfect", "sum_rate"], rel=0.03)
    assert out.with_suffix(".png").exists()
