"""`gr-risce export`, played by equipment that knows only the exported files."""

import csv
import json

import numpy as np
import pytest
import sigmf

from recording_tools import estimated, raw_files
from risce import Link
from risce._errors import RisceError
from risce.files.export import export
from support import aligned_nmse, assert_refused, cli, db, gaussian


def table(folder):
    with (folder / "patterns.csv").open() as file:
        _, *rows = csv.reader(file)
    return [row[1] for row in rows], np.array([row[2:] for row in rows], float)


@pytest.mark.parametrize(("bits", "kind"), [(1, "sc16"), (2, "cf32"), (None, "cf32")])
def test_a_signal_from_the_exported_files_is_estimated(tmp_path, bits, kind):
    surface = {"rows": 4, "columns": 6, "bits": bits, "order": "columns", "group": [1, 2]}
    link = Link(antennas=2, users=3, surface=surface, training={"pilot_length": 30})
    export(link, tmp_path, force=False)
    timing, (_, values) = json.loads((tmp_path / "timing.json").read_text()), table(tmp_path)
    rng, count = np.random.default_rng(0), 5 * timing["frame_samples"]
    cascade = np.einsum("kn,nm->nkm", gaussian(rng, 2, 12), gaussian(rng, 12, 3))
    device = cascade.reshape(4, 3, 2, 3).repeat(2, axis=1).swapaxes(0, 1).reshape(24, 2, 3)
    coefficients = np.exp(1j * (np.radians(values) if bits is None else 2 * np.pi * values / 2**bits))
    channel = np.tensordot(coefficients, device, 1)[np.arange(count) // timing["slot_samples"] % timing["slots"]]
    waves = [np.fromfile(tmp_path / f"user{user}.{kind}", "<f4" if kind == "cf32" else "<i2") for user in range(3)]
    sent = [np.resize(np.roll(wave.reshape(-1, 2) @ [1, 1j], rng.integers(999)), count) for wave in waves]
    samples = np.einsum("tkm,mt->kt", channel, sent)
    samples += 0.05 * samples.std() * gaussian(rng, *samples.shape)

    results = estimated(raw_files(tmp_path, samples[:, 500:]), tmp_path / "out.npz", Link(**timing["link"]))
    assert len(results["cascade"]) == 4
    assert max(db(aligned_nmse(estimate, cascade)) for estimate in results["cascade"]) < -30


def test_waveforms_loop_below_full_scale_and_hex_matches_the_table(tmp_path):
    link = Link(surface={"bits": 1, "dead": [[0, 1]]}, training={"pilot_length": 30})
    export(link, tmp_path, force=False)
    for kind in ("cf32", "sc16"):
        recording = sigmf.fromfile(tmp_path / f"user1.{kind}.sigmf-meta")
        recording.validate()
        twice = np.tile(recording.read_samples(), 2)
        np.testing.assert_allclose(twice, 0.7 * link.waveform(len(twice))[1], atol=1e-4)
    kinds, states = table(tmp_path)
    assert kinds[:32] == ["sync"] * 31 + ["reference"] and kinds.count("training") == 68
    strings = (tmp_path / "patterns.hex").read_text().split()
    assert [[int(bit) for bit in f"{int(string, 16):064b}"] for string in strings] == states.tolist()
    assert not states[:, 1].any()


def test_nothing_is_replaced_without_force(tmp_path):
    (tmp_path / "timing.json").write_text("mine")
    assert_refused(cli("export", "--out", tmp_path), "timing.json", "--force")
    assert [path.name for path in tmp_path.iterdir()] == ["timing.json"]
    export(Link(users=3, surface={"bits": 1}), tmp_path, force=True)
    result = cli("export", "--out", tmp_path, "--force")
    assert result.returncode == 0 and "patterns.hex" in result.stderr and "user2.cf32" in result.stderr


def test_the_links_own_schedule_is_never_replaced(tmp_path):
    np.savetxt(tmp_path / "patterns.csv", np.eye(64))
    with pytest.raises(RisceError, match="one of the inputs"):
        export(Link(surface={"bits": 1}, training={"schedule": str(tmp_path / "patterns.csv")}), tmp_path, force=True)
