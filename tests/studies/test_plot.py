"""`gr-risce plot`: what it reads from each kind of file, what it draws, and what it refuses."""

import json
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import savemat

from risce import RisceError
from risce.cli.plot import command
from risce.studies import result_figure
from risce.studies.result_files import read_result
from support import ROOT, assert_refused, cli

STORED = ROOT / "tests/release/version1"


def stored(name="results.npz"):
    with np.load(STORED / name) as arrays:
        return dict(arrays)


def drawn_texts(path, folder):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        command(path, folder / "out.svg", force=True)
    return {element.text for element in ElementTree.parse(folder / "out.svg").iter() if element.tag.endswith("text")}


@pytest.mark.parametrize("name", ["results.npz", "results.mat"])
def test_version_1_results_are_read(name):
    result = read_result(STORED / name)
    assert (result.shape, result.frames.tolist()) == ((2, 2), [0, 1, 3, 4])
    assert {fate: count for fate, count in result.fates.items() if count} == {"good": 4, "lost_samples": 1}
    np.testing.assert_allclose(result.cascade, stored()["cascade"][-1], rtol=1e-3)
    np.testing.assert_allclose(result.history["user_snr_db"], stored()["user_snr_db"], atol=0.01)


def test_the_dashboards_files_are_read():
    arrays, table = (read_result(STORED / name) for name in ("dashboard.npz", "dashboard.csv"))
    assert (arrays.shape, arrays.cascade.shape, table.cascade) == ((2, 3), (6, 2, 2), None)
    assert arrays.fates == table.fates
    np.testing.assert_allclose(arrays.history["snr_db"], table.history["snr_db"])


def test_a_wideband_file_gets_every_panel_and_its_name_stays_text(tmp_path):
    arrays = stored()
    arrays |= {f"band_{name}": np.stack([arrays[name]] * 3, axis=1) for name in ("cascade", "direct")}
    np.savez(path := tmp_path / r"$\wrong$.npz", **arrays, frequencies_hz=[-1e6, 0, 1e6], goodput_kbps=np.ones((4, 2)))
    titles = {"Channel estimation error", "SNR through the surface", "Each element's strength", "Goodput"}
    titles |= {"Directions of the paths", "Frequency response", "lost samples", path.name}
    assert titles <= drawn_texts(path, tmp_path)


def test_a_run_without_a_good_frame_shows_its_drops(tmp_path):
    counts = {name: values for name, values in stored().items() if not values.ndim}
    np.savez(tmp_path / "a.npz", **counts | {"total_frames": 1})
    texts = drawn_texts(tmp_path / "a.npz", tmp_path)
    assert "lost samples" in texts
    assert "Each element's strength" not in texts


@pytest.mark.parametrize("trailing", [(), (5,), (2, 3), (5, 2, 3)])
def test_a_fit_keeps_its_axes_through_matlab(tmp_path, trailing):
    model = {"version": 1, "kind": "responses", "reliable": True, "surface_shape": [1, 4], "best_pattern": np.ones(4)}
    savemat(tmp_path / "a.mat", model | {"cascade": np.ones((4, *trailing), complex), "direct": np.ones(trailing)})
    result = read_result(tmp_path / "a.mat")
    assert result.cascade.shape == ((4, 2, 3) if len(trailing) > 1 else (4, 1, 1))
    assert [len(powers) for powers in result.responses.values()] == ([5, 5] if 5 in trailing else [])


def test_each_user_is_marked_at_its_phase_steps():
    rows, columns = np.indices((4, 8)).reshape(2, -1)
    steps = [(90, -45), (-135, 0)]
    waves = [np.exp(1j * np.radians(across * columns + down * rows)) for across, down in steps]
    axes = Figure().subplots()
    result_figure._draw_directions(np.stack(waves, axis=1)[:, None], (4, 8), axes)
    assert [text.get_position() for text in axes.texts] == steps


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 2}, "newer gr-risce"),
        ({"cascade": np.ones((4, 3))}, "do not fit together"),
        ({"link": json.dumps({})}, "lacks 'surface'"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, changes, words):
    np.savez(tmp_path / "a.npz", **stored() | changes)
    with pytest.raises(RisceError, match=words):
        read_result(tmp_path / "a.npz")


def test_other_files_are_refused_with_their_cause(tmp_path):
    np.savez(tmp_path / "other.npz", readings=[1])
    (tmp_path / "cut.npz").write_bytes((STORED / "results.npz").read_bytes()[:999])
    (tmp_path / "readings.csv").write_text("pattern,power\n0101,-40\n")
    causes = {"other.npz": "only readings", "cut.npz": "cut short", "readings.csv": "`fit", "no.mat": "not exist"}
    for name, words in (causes | {STORED / "take.sigmf-data": "`estimate`"}).items():
        with pytest.raises(RisceError, match=words):
            command(tmp_path / name, tmp_path / "out.png")
    assert not (tmp_path / "out.png").exists()


def test_only_force_replaces_a_picture(tmp_path):
    (out := tmp_path / "a.png").write_text("mine")
    assert_refused(cli("plot", STORED / "dashboard.npz", "--out", out), "--force")
    assert out.read_text() == "mine"
    command(STORED / "dashboard.csv", out, force=True)
    assert out.read_bytes().startswith(b"\x89PNG")
