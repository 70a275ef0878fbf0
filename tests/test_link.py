import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq

from risce import Link, RisceError
from risce.settings.document import Settings, all_keys
from risce.waveform.hadamard import hadamard, hadamard_order
from risce.waveform.layout import m_sequence

TEXT = 'antennas = 3\nusers = 3\n[surface]\nrows = 4\nbits = 1\n[estimator]\nmethod = "vamp"  # µ\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "link.toml").write_bytes(text.encode(encoding))
    return Link.load(tmp_path / "link.toml")


def test_the_default_link():
    link = Link()
    assert (link.antennas, link.users, link.elements) == (4, 2, 64)
    np.testing.assert_allclose(link.phi, np.fft.fft(np.eye(65))[:, 1:], atol=1e-12)
    assert Link(**link.to_dict()) == link


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_as_people_save_it(tmp_path, encoding):
    untidy = (
        TEXT.replace("\n", "\r\n").replace("antennas", "Antennas").replace("surface", "SURFACE").replace("vamp", "VAMP")
    )
    assert load(tmp_path, untidy, encoding) == load(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("antenas = 4", "antenas.*did you mean 'antennas'"),
        ("[surface]\nrow = 4", "surface.row.*'rows'"),
        ("snr_db = 4", r"belongs under \[simulation\]"),
        ("[surface]\nusers = 4", "above the first table"),
        ("antennas = 257", "antennas = 257.*256"),
        ("antennas = true", "antennas.*number"),
        ("sample_rate = nan", "sample_rate"),
        ("surface = 3", "is a table"),
        ("version = 2", "upgrade"),
        ("[surface]\nrows = 100\ncolumns = 100", "rows.*4096"),
        ("[surface]\nbits = 5", "surface.bits"),
        ("[surface]\nstates = [[1, 0], [1, 360]]", "twice"),
        ("[training]\npatterns = 16385", "training.patterns"),
        ("[training]\nschedule = 'dtf'", "training.schedule.*'dft'"),
        ("[training]\nschedule = 'none.csv'", "training.schedule.*does not exist"),
        ("[estimator]\nmethod = 'x'", "estimator.method.*'als'"),
        ("users = 8\n[training]\npilot_length = 4", "pilot_length"),
        ("antennas = 256\n[training]\npilot_length = 65536", "budget.*pilot_length"),
        ("[faults]\nfrequency_offsets = [1]", "1 value for 2 users"),
        ("[faults]\nspur_db = 0\nspur_hz = [1, -500001]", "spur_hz = -500001.*outside the band.*500000"),
        ("[faults]\nspur_hz = 1000", "set spur_db"),
        ("[faults]\nspur_db = [0, 3]", "2 levels.*spur_hz"),
        ("[faults]\nspur_db = []", "spur_db.*list of 1 to 64"),
        ("[faults]\nspur_db = true", "spur_db.*number"),
        ("[faults]\nwalker_hz = 6e5", "walker_hz.*outside the band"),
        ("[faults]\nimage_db = 25", "image_db.*0"),
        ("[faults]\nsurface_clock_ppm = -20001", "surface_clock_ppm.*20000"),
        ("[faults]\nbursts = 100\nburst_samples = 10000", "lower faults.bursts"),
        ("[faults]\nantenna_skew = [0, 1]", "2 values for 4 antennas"),
        ("[faults]\nantenna_skew = [0, 1, -1, 0]", "antenna_skew.*0"),
        ("[faults]\ncoupling = 0.1\n[surface]\nrows = 32\ncolumns = 32", "too long.*surface.rows"),
        ("[faults]\nfade_within_frame = true", "set simulation.user_coherence_time"),
        ("antennas = = 4", "line 1"),
        pytest.param("#" * 2**21, "1 MB", id="huge"),
    ],
)
def test_a_mistake_names_the_key_and_the_fix(tmp_path, text, words):
    with pytest.raises(RisceError, match=words):
        load(tmp_path, text)


SCALARS = st.one_of(st.integers(-3, 40), st.integers(), st.floats(), st.booleans(), st.text(max_size=5))
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3), max_leaves=5)


@given(st.dictionaries(st.sampled_from(all_keys(Settings)), VALUES, max_size=2))
def test_any_keys_give_a_link_or_a_clear_error(changes):
    try:
        link = Link().replace(changes)
    except RisceError as error:
        assert 0 < len(str(error)) < 1000
    else:
        assert Link(**link.to_dict()) == link


@given(st.binary(max_size=60), st.integers(0, len(TEXT)))
def test_any_bytes_give_a_link_or_a_clear_error(tmp_path, junk, position):
    (tmp_path / "link.toml").write_bytes(TEXT.encode()[:position] + junk + TEXT.encode()[position:])
    try:
        assert Link.load(tmp_path / "link.toml").frame_length > 0
    except RisceError as error:
        assert "link.toml" in str(error)


@given(st.integers(1, 20), st.integers(0, 20))
def test_pilots_are_orthogonal_periodic_and_off_dc(users, spare):
    length = users + spare
    pilots = Link(users=users, training={"pilot_length": length}).waveform(2 * length)
    np.testing.assert_allclose(pilots @ pilots.conj().T, 2 * length * np.eye(users), atol=1e-4)
    np.testing.assert_allclose(pilots[:, :length], pilots[:, length:], atol=1e-6)
    assert not spare or np.abs(pilots.sum(axis=1)).max() < 1e-4


@given(st.integers(1, 300))
def test_hadamard_orders_stay_close(size):
    order = hadamard_order(size)
    matrix = hadamard(order).astype(int)
    assert size <= order < size + 12
    assert (matrix.T @ matrix == order * np.eye(order)).all()
    assert (matrix[:, 0] == 1).all()


@pytest.mark.parametrize("length", [31, 63, 127])
def test_sync_sequences_are_maximal(length):
    signs = m_sequence(length)
    assert {signs @ np.roll(signs, shift) for shift in range(1, length)} == {-1}


@pytest.mark.parametrize(("order", "tap"), [(5, 2), (6, 1), (7, 1)])
def test_sync_sequences_are_scipys(order, tap):
    bits, _ = max_len_seq(order, state=[1] + [0] * (order - 1), taps=[tap])
    assert np.array_equal(m_sequence(2**order - 1), 1 - 2 * bits)


@pytest.mark.parametrize("schedule", ["auto", "dft", "hadamard", "random"])
@pytest.mark.parametrize("surface", [{"bits": 1}, {"bits": 3}, {"states": [[0.6, 10], [0.5, 102]]}])
def test_only_the_surfaces_own_states_are_used(schedule, surface):
    link = Link(surface=surface, training={"schedule": schedule})
    reflections = link.reflections()
    assert reflections.shape == (link.frame_length, 64)
    assert np.abs(reflections[::40, :, None] - link.states).min(axis=2).max() < 1e-6
    assert (reflections[0] != reflections[40]).all()


def test_one_bit_takes_68_hadamard_rows():
    phi = Link(surface={"bits": 1}).phi
    np.testing.assert_array_equal(phi.T @ phi, 68 * np.eye(64))


@pytest.mark.parametrize("text", ["0,1\n1,1\n1,0\n", "a;b\r\n0;1;\r\n\r\n1;1;\r\n1;0;\r\n", "1 -1\n-1 -1\n-1+0i 1\n"])
def test_a_schedule_file_lies_beside_the_link_file(tmp_path, text):
    (tmp_path / "rows.csv").write_text(text)
    link = load(tmp_path, "[surface]\nrows = 1\ncolumns = 2\nbits = 1\n[training]\nschedule = 'rows.csv'")
    np.testing.assert_array_equal(link.phi, [[1, -1], [-1, -1], [-1, 1]])


def test_tracking_patterns_are_checked_against_a_schedule_file(tmp_path):
    np.save(tmp_path / "rows.npy", np.random.default_rng(0).integers(0, 2, (90, 64)))
    training = {"schedule": str(tmp_path / "rows.npy"), "tracking_patterns": 80}
    assert len(Link(surface={"bits": 1}, training=training).layouts) == 2
    np.save(tmp_path / "rows.npy", np.random.default_rng(0).integers(0, 2, (40, 64)))
    with pytest.raises(RisceError, match=r"tracking_patterns = 50: must be below .* 40"):
        Link(surface={"bits": 1}, training=training | {"tracking_patterns": 50})
