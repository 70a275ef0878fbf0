import json

import pytest

from risce import Link, RisceError
from risce.cli import plan as cli_plan
from risce.studies.plan import plan_accuracy, plan_patterns, plan_timing
from support import cli, db


@pytest.mark.parametrize(
    ("keys", "works_for", "smallest", "sufficient"),
    [
        ({}, "any channel", 41, 65),
        ({"surface": {"bits": 1}}, "any channel", 41, 68),
        ({"training": {"patterns": 41}}, "rich scattering", 41, 65),
        ({"training": {"patterns": 40}}, None, 41, 65),
        ({"training": {"patterns": 50}, "estimator": {"method": "ls"}}, None, 65, 65),
        ({"users": 1, "training": {"patterns": 63, "direct_path": False}}, None, 64, 64),
        ({"surface": {"bits": 1}, "training": {"schedule": "dft"}}, None, 41, 68),
        ({"antennas": 8, "users": 8, "training": {"partition": 8}}, "any channel", 24, 72),
    ],
)
def test_patterns(keys, works_for, smallest, sufficient):
    link = Link(**keys)
    found = plan_patterns(link)
    assert (found.works_for, found.smallest, found.sufficient) == (works_for, smallest, sufficient)
    assert found.identifiable == (found.problem is None) == (works_for is not None)
    advised = link.replace({"training.patterns": sufficient, "training.schedule": "auto"})
    assert plan_patterns(advised).works_for == "any channel"


def test_a_clocked_frame_is_as_long_as_its_samples():
    link = Link(sample_rate=2e6, surface={"bits": 1, "driver": "usrp-gpio:FP0"})
    timing = plan_timing(link, 10e-6)
    assert timing.frame_seconds == pytest.approx(len(link.reflections()) / 2e6)
    assert timing.training_overhead == pytest.approx(1 - 8 * 40 / link.frame_length)
    assert (timing.stepped, timing.guard_needed) == (False, 20)


def test_a_stepped_frame_waits_for_each_pattern():
    link = Link(surface={"rows": 16, "columns": 16, "bits": 1, "driver": "OpenSourceRIS:/dev/ttyUSB0"})
    slots = link.frame_length // 40 - 31  # A stepped surface needs no sync slots.
    fastest, measured = plan_timing(link), plan_timing(link, 0.02)
    assert (fastest.frame_seconds, fastest.is_lower_bound) == (pytest.approx(slots * 6.34e-3), True)
    assert (measured.frame_seconds, measured.is_lower_bound) == (pytest.approx(slots * 20.04e-3), False)
    with pytest.raises(RisceError, match=r"at least 6\.3 ms"):
        plan_timing(link, 0.001)


def test_crowded_tones_tolerate_less():
    assert plan_timing(Link(users=60, training={"pilot_length": 128})).offset_tolerance_hz == pytest.approx(0.4e6 / 128)


def test_a_slot_rate_that_the_radio_cannot_hold_is_named():
    keys = {"rows": 2, "columns": 2, "bits": 1, "driver": "usrp-gpio:FP0"}
    assert "slots a second" in plan_timing(Link(surface=keys, radio={"gpio_pins": [0, 1, 2, 3]})).radio_problem


def test_expected_nmse_matches_theory():
    accuracy = plan_accuracy(Link(simulation={"snr_db": 10}))
    theory = db(64 / (65 * 32) * 5 / 8) - 10
    assert (accuracy.nmse_db, accuracy.crb_db) == pytest.approx((theory, theory), abs=0.2)


def test_json_answers_for_a_link_that_cannot_be_identified(tmp_path):
    (tmp_path / "link.toml").write_text("[training]\npatterns = 10\npilot_length = 4\n")
    result = cli("plan", tmp_path / "link.toml", "--json", "--switching-ms", 0.1)
    plan = json.loads(result.stdout)
    assert (result.returncode, plan["version"], plan["accuracy"]) == (0, 1, None)
    assert "at least 41 patterns" in plan["patterns"]["problem"]
    assert "training.guard = 100" in plan["warnings"][0]


def test_the_table_answers_each_question(capsys):
    cli_plan.command(snr_db=-30)
    printed = capsys.readouterr()
    for words in ("any channel", "65 in use", "5.08 ms", "93.7%", "25000 Hz", "70000 Hz", "SNR of -30 dB"):
        assert words in " ".join(printed.out.split())
    assert "says little" in printed.err
    with pytest.raises(RisceError, match="--switching-ms"):
        cli_plan.command(switching_ms=float("nan"))


def test_the_table_says_in_plain_words_that_patterns_are_too_few(tmp_path, capsys):
    (tmp_path / "link.toml").write_text("antennas = 1\nusers = 1\n[training]\npatterns = 10\n")
    cli_plan.command(tmp_path / "link.toml")
    printed = " ".join(capsys.readouterr().out.split())
    assert "1 antenna, 1 user, 64 elements" in printed
    assert "raise training.patterns to 65 or more" in printed
