"""Flowgraphs as users change them: how the generated scripts end, and where they find their files."""

import os
import shutil

import pytest
import zmq

from risce.network.messages import decode_report
from support import ROOT, assert_refused


def add_a_fault(editor):
    """The publisher gets the wrong messages. It has no streams, so its end does not drain the flowgraph."""
    editor.add("risce_zmq_publisher", "publisher", endpoint="tcp://127.0.0.1:*")
    editor.connect(
        "base_station" if editor.graph.get_option("id") == "simulated_link" else "monitor",
        "metrics",
        "publisher",
        "reports",
    )


@pytest.mark.parametrize("run_options", ["run", "prompt"])
def test_a_block_error_ends_a_script_without_a_window(user, edit, tmp_path, run_options):
    editor = edit("simulated_headless").set("simulated_headless", run_options=run_options)
    add_a_fault(editor)
    keyboard, unused = os.pipe()
    result = user.run(user.python, editor.generate(tmp_path), "--frames", 0, stdin=keyboard)
    os.close(keyboard), os.close(unused)
    assert_refused(result, "risce zmq publisher failed", "`reports` port")


def test_a_block_error_closes_the_window(user, edit, tmp_path, display):
    add_a_fault(editor := edit("simulated_link"))
    assert_refused(user.run(user.python, editor.generate(tmp_path), DISPLAY=display), "risce zmq publisher failed")


def test_a_frame_limit_closes_the_window_of_a_link_that_tracks(user, edit, tmp_path, display):
    editor = edit("simulated_link").set("base_station", frames="30").add("risce_json_printer", "printer")
    editor.set("link", tracking_patterns="20").connect("base_station", "metrics", "printer", "metrics")
    lines = user.lines(editor.generate(tmp_path), DISPLAY=display)
    assert len(lines) == 30
    assert not lines[0]["short"] and any(line["short"] and line["good"] for line in lines)


def test_sparse_estimation_from_few_patterns_can_be_chosen(user, edit, tmp_path):
    editor = edit("simulated_headless").set("channel_estimator", method="None")
    editor.set("link", bits="1", patterns="32", method="'sparse'", channel="'rician'")
    editor.set("link", changes="{'simulation.rician_k_db': 30}")
    line = user.lines(editor.generate(tmp_path), "--frames", 3)[-1]
    assert line["method"] == "sparse" and line["good"] and line["nmse_db"] < -12


def test_a_link_monitor_compares_with_the_aim_that_it_is_given(user, edit, tmp_path):
    def perfect_rates(**aim):
        script = edit("simulated_headless").set("monitor", **aim).generate(tmp_path)
        return user.lines(script, "--frames", 1)[0]["perfect_rate"]

    for_mrt, for_gain = perfect_rates(precoder="'mrt'"), perfect_rates(precoder="'mrt'", objective="'gain'")
    assert for_mrt["mrt"] > 0.9 * for_mrt["zf"]
    assert for_mrt["mrt"] > 2 * for_gain["mrt"]


def test_a_sweep_shows_its_progress_before_the_first_frame(user, edit, launch, tmp_path):
    endpoint, shares = f"ipc://{tmp_path}/results", set()
    editor = edit("base_station_serial").add("risce_zmq_publisher", "publisher", endpoint=endpoint)
    editor.connect("base_station", "reports", "publisher", "reports")
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvtimeo = 60_000
        subscriber.subscribe("status")
        subscriber.connect(endpoint)
        launch(user.python, editor.generate(tmp_path), "--frames", 0)
        while len(shares) < 3:
            status = decode_report(subscriber.recv_multipart()).fields
            assert status["frames"] == 0
            shares.add(status["sweep"])
    assert {"overflows", "late_commands", "underruns"} <= set(status["counters"])


def test_the_link_file_moves_with_the_flowgraph_and_its_script(user, edit, tmp_path):
    (first := tmp_path / "the lab's \N{GREEK SMALL LETTER PHI}").mkdir()
    (first / "link.toml").write_text("simulation.snr_db = 0")
    editor = edit(shutil.copyfile(ROOT / "apps/simulated_headless.grc", first / "simulated_headless.grc"))
    editor.set("link", source="file", file="link.toml").set("air", snr_db="None").generate(first)
    second = shutil.copytree(first, tmp_path / "copy")
    (second / "link.toml").write_text("simulation.snr_db = 30")
    (line,) = user.lines(second / "simulated_headless.py", "--frames", 1)
    assert line["snr_db"] == pytest.approx(30, abs=1.5)


def test_the_manual_s_python_flowgraph_runs(user, tmp_path):
    code = (ROOT / "docs/blocks.md").read_text().split("```python\n")[1].split("```")[0]
    (script := tmp_path / "example.py").write_text(code)
    result = user.run(user.python, script)
    assert result.returncode == 0, result.stderr
    assert float(result.stdout.split()[1]) < -20
