"""`gr-risce send`."""

import json
import signal
import subprocess

import numpy as np
import pytest

from flowgraph_tools import until
from risce import Link
from risce.files.transfer import Transfer
from risce.flowgraphs import file_link
from risce.flowgraphs.simulated import SimulatedLink
from support import COMMAND, ROOT, assert_refused, cli


def make_files(folder, *sizes):
    paths = [folder / f"[b]file {index} é.bin" for index in range(len(sizes))]
    for index, (path, size) in enumerate(zip(paths, sizes, strict=True)):
        path.write_bytes(np.random.default_rng(index).bytes(size))
    return paths


def contents(paths):
    return {path.name: path.read_bytes() for path in paths}


def send(folder, files, link="", *options):
    (link_file := folder / "link.toml").write_text(link)
    return cli("send", *files, "--out", folder / "out", *(["--link", link_file] if link else []), *options)


def test_each_user_gets_its_own_file(tmp_path):
    files = make_files(tmp_path, 200_000, 0, 992)
    result = send(tmp_path, files, "", "--json")
    assert result.returncode == 0, result.stderr
    assert contents((tmp_path / "out").iterdir()) == contents(files)
    assert len(json.loads(result.stdout.splitlines()[-1])["goodput_kbps"]) == 3
    assert f"User 0: {tmp_path / 'out' / files[0].name}, 200000 bytes at" in result.stderr


def test_what_is_lost_is_repeated(tmp_path):
    files = make_files(tmp_path, 100_000, 50_000)
    result = send(tmp_path, files, "simulation.snr_db = 3\ndownlink.margin_db = -2.5")
    assert result.returncode == 0, result.stderr
    assert contents((tmp_path / "out").iterdir()) == contents(files)
    assert result.stdout.count(" 0 packets repeated") < 2


def test_a_file_crosses_the_virtual_radio(tmp_path):
    files = make_files(tmp_path, 3000, 5000)
    result = cli("send", *files, "--out", tmp_path / "out", "--link", ROOT / "examples/testbed-gpio.toml")
    assert result.returncode == 0, result.stderr
    assert contents((tmp_path / "out").iterdir()) == contents(files)


def test_a_user_who_cannot_be_reached_gets_no_file_and_the_other_gets_its_own(tmp_path):
    files = make_files(tmp_path, 20_000, 20_000)
    result = send(tmp_path, files, "simulation.user_power_db = [0, -50]")
    assert_refused(result, f"{files[1]} did not reach user 1: its signal is too weak")
    assert contents((tmp_path / "out").iterdir()) == contents(files[:1])


def test_ctrl_c_leaves_no_part_of_a_file(tmp_path):
    out = tmp_path / "out"
    command = [*COMMAND, "send", *make_files(tmp_path, 50_000_000), "--out", out]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        until(lambda: out.exists() and any(path.stat().st_size for path in out.iterdir()))
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 1
        assert "no part of it was kept" in process.stderr.read()
    assert not list(out.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent", "--out", "out"], "does not exist"),
        (["a", "old/a", "--out", "out"], "named for two outputs"),
        (["a", "--out", "old"], "add --force"),
        (["a", "--out", ".", "--force"], "one of the inputs"),
        (["a", "--out", "link.toml"], "give --out a folder"),
        (["a", "link.toml", "--out", "out", "--link", "link.toml"], "1 user for 2 files"),
    ],
)
def test_refusals(tmp_path, arguments, words):
    (tmp_path / "old").mkdir()
    for name in ("a", "old/a", "link.toml"):
        (tmp_path / name).write_text("users = 1")
    assert_refused(cli("send", *arguments, cwd=tmp_path), words)


def test_a_packet_that_takes_many_pauses_is_no_stall(tmp_path, monkeypatch):
    monkeypatch.setattr(file_link, "_STALLED_SECONDS", 0)  # As on a slow computer.
    downlink = {"test_traffic": True, "margin_db": 28}
    flowgraph = SimulatedLink(Link(users=1, simulation={"downlink_samples": 816}, downlink=downlink))
    transfer = Transfer(*make_files(tmp_path, 992), tmp_path / "copy", force=False)
    files = file_link.FileLink(flowgraph, [transfer])
    with flowgraph.running():
        until(lambda: not files.poll())
    assert flowgraph.reporter.totals.frames > file_link._STALLED_FRAMES
    assert transfer.target.read_bytes() == transfer.source.read_bytes()
