"""Tables as labs keep them."""

import json
import pickle

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from risce._errors import RisceError
from risce.files.tables.parts import Choices
from risce.files.tables.reading import read_tables
from risce.settings.surface import SurfaceSettings
from risce.surfaces.base import to_hex
from risce.surfaces.wiring import Wiring
from support import gaussian

RNG = np.random.default_rng(0)
STATES = RNG.integers(2, size=(24, 16))
PHI = 1 - 2 * STATES
HEX = [to_hex(states) for states in STATES]
POWER = np.round(RNG.normal(-70, 3, 24), 2)
HERTZ = np.linspace(3.4e9, 3.6e9, 5)
RESPONSES = gaussian(RNG, 24, 5)


def table(row, header=""):
    lines = [
        row.format(
            p=POWER[n],
            hex=HEX[n],
            n=n,
            n1=n + 1,
            mw=10 ** (POWER[n] / 10),
            states=",".join(map(str, STATES[n])),
            signs=",".join(map(str, PHI[n])),
            degrees=",".join(map(str, 180 * STATES[n])),
            digits="".join(map(str, STATES[n])),
        )
        for n in range(len(POWER))
    ]
    return header + "\n".join(lines) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(*sources, encoding="utf-8", **choices):
        paths = []
        for index, source in enumerate(sources):
            if isinstance(source, str):
                paths.append(tmp_path / f"t{index}.{'json' if source.startswith('{') else 'csv'}")
                paths[-1].write_bytes(source.encode(encoding))
            else:
                paths.append(source)
        return read_tables(paths, Choices(**choices))

    return read


def check(readings, values=POWER):
    np.testing.assert_allclose(readings.values, values, rtol=1e-6)
    np.testing.assert_allclose(readings.phi, PHI, atol=1e-9)
    assert (readings.surface.shape, readings.surface.bits) == ((4, 4), 1)


NAMES = ",".join(f"e{n}" for n in range(16))
FORMS = [
    ("{p},0x{hex}", ""),
    ("{p},0x{hex}", "MAX:\n"),
    ("!0X{hex},{p}", ""),
    ("{p},{hex}", "power_dbm,pattern\n"),
    ("{mw},{digits}", "Lab 3\nPower (mW),Config\n"),
    ("{p},{states}", ""),
    ("{n},{states},{p}", ""),
    ("{p},{signs}", ""),
    ("{p},{degrees}", ""),
    ("{n},{p},{states}", f",rssi,{NAMES}\n"),
    ("{p},{states}", "power," + ",".join(map(str, range(16))) + "\n"),
    ("12:00:{n:02},10,{p},0x{hex}", "# time,tx_power_dbm,rx_power_dbm,pattern\n"),
]


@pytest.mark.parametrize(("row", "header"), FORMS)
def test_text_forms_however_they_are_saved(read, row, header):
    text = table(row, header)
    check(read(text))
    check(read(text.upper().replace("\n", "\r\n"), encoding="utf-16"))
    check(read(text.replace(",", ";").replace(".", ","), encoding="utf-8-sig"))
    check(read(text.replace(",", "\t")))


def test_spaces_lists_and_unpadded_hex(read):
    check(read(table("{p} 0x{hex}").replace(".", ",")))
    check(read(table('{p},"[{states}]"')))
    check(read(table("({p}),0x{hex}").replace("-", "")))
    numbers = [0x8001, 0x1, 0x23, 0xFFFF]
    readings = read("".join(f"{POWER[n]},{number:#x}\n" for n, number in enumerate(numbers)))
    assert readings.phi[1].tolist() == [1] * 15 + [-1]


def test_states_follow_the_numbers_in_their_names(read):
    rows = [line.split(",")[::-1] for line in table("{p},{states}", f"dbm,{NAMES}\n").splitlines()]
    check(read("".join(",".join(row) + "\n" for row in rows)))


LISTS = [
    table("!0X{hex}"),
    table("{states}"),
    table("{n1};0x{hex}", "id;hex\n"),
    json.dumps({"PATTERNS": [{"ID": str(n + 1), "DESC": "a", "HEX": f"0x{HEX[n]}"} for n in reversed(range(24))]}),
]


@pytest.mark.parametrize("patterns", LISTS)
def test_numbers_into_a_second_file(read, patterns):
    here = table("1.8;-27.0;{n1};5500000000.0;{p}")
    check(read(here, patterns))
    check(read(patterns, here))
    both = table("0.0;-27.0;{n1};5500000000.0;-90.{n}") + here
    with pytest.raises(RisceError, match="--where 1=0"):
        read(both, patterns)
    check(read(both, patterns, where=(("1", "1.8"),)))


def test_a_list_in_the_order_of_the_readings(read):
    check(read(table("{p}"), LISTS[0]))
    check(read(table("{p}").replace(".", ","), LISTS[0]))


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ([table("{p},0x{hex}").replace(str(POWER[0]), "#N/A")], "line 1: column 1 holds '#N/A'"),
        ([table("{p},0x{hex}").replace(str(POWER[4]), "9.91e37")], "line 5: 9.91e"),
        ([table("{p},0x{hex}")[:-2]], "line 24: the pattern has 3 hex digits"),
        ([table("{p},0x{hex}").replace(HEX[2], "12G4")], "line 3: '0x12G4'"),
        ([table("{p},{states}")[:-2] + "2"], "line 24: 2 is not one of the states"),
        ([table("{p},{states}")[:-5]], "line 24: 15 values"),
        ([table("{p},{p},0x{hex}")], "--reading 1"),
        ([table("{p},0x{hex},0x{hex}")], "--pattern 2"),
        ([table("{mw},0x{hex}")], "--unit linear"),
        ([table("{p},0x{hex},{n}e9", "dbm,hex,freq\n")], "--where freq="),
        ([table("{p},0x{hex},1"), table("{p},0x{hex},2")], "--ignore 3"),
        ([table("{p},{n1}", "dbm,pattern\n"), LISTS[0] + "0x1234\n"], "--first-number"),
        ([table("{p}"), LISTS[0] + "0x1234\n"], "24 readings, but 25 patterns"),
        ([table("{p}")], "found no patterns"),
        ([LISTS[0]], "only patterns"),
        ([""], "no rows"),
    ],
)
def test_bad_and_ambiguous_tables(read, texts, words):
    with pytest.raises(RisceError, match=words):
        read(*texts)


def test_complex_responses_with_a_row_for_each_frequency(read):
    rows = [
        f"0x{HEX[n]},{hertz / 1e9},{value.real},{value.imag}\n"
        for n in range(24)
        for hertz, value in zip(HERTZ, RESPONSES[n], strict=True)
    ]
    readings = read("pattern,freq_ghz,re,im\n" + "".join(rows))
    check(readings, RESPONSES)
    np.testing.assert_allclose(readings.frequencies_hz, HERTZ)


def test_hex_is_in_the_order_of_the_device(read):
    surface = SurfaceSettings(rows=4, columns=8, bits=1, group=(1, 2), order="snake")
    lines = [f"{power},0x{to_hex(Wiring(surface).to_device(phi))}\n" for power, phi in zip(POWER, PHI, strict=True)]
    check(read("".join(lines), surface=surface))
    with pytest.raises(RisceError, match="line 1: the pattern has 16 elements"):
        read(table("{p},0x{hex}"), rows=3, columns=3)


@pytest.mark.parametrize("cut", ["", "9", "9.5,-70.1,0,1", "9.5,-70.1," + "0," * 15])
def test_the_log_of_tune(read, cut):
    surface = {"rows": 4, "columns": 8, "bits": 1, "group": [1, 2], "order": "snake", "dead": [[0, 1]]}
    first = "# gr-risce readings " + json.dumps({"version": 1, "seek": "null", "surface": surface})
    header = f"{first}\nseconds,power_db,{NAMES.replace('e', 'state')}\n"
    readings = read(table("{n}.5,{p},{states}", header) + cut)
    check(readings)
    assert readings.seek == "null"
    with pytest.raises(RisceError, match="no readings yet"):
        read(header)
    with pytest.raises(RisceError, match="version 2"):
        read(header.replace('"version": 1', '"version": 2'))


@pytest.mark.parametrize("patterns", [{"phi": PHI + 0j}, {"Patterns": STATES.T}, {"patterns": [f"0x{h}" for h in HEX]}])
def test_arrays(read, tmp_path, patterns):
    np.savez(tmp_path / "a.npz", power_db=POWER, **patterns)
    check(read(tmp_path / "a.npz"))
    savemat(tmp_path / "a.mat", {"responses": RESPONSES, "frequencies_hz": HERTZ, **patterns})
    check(read(tmp_path / "a.mat"), RESPONSES)
    check(read(tmp_path / "a.mat", where=(("hz", "3.4e9:3.5e9"),)), RESPONSES[:, :3])


def test_arrays_with_several_positions(read, tmp_path):
    np.savez(tmp_path / "a.npz", power_dbm=np.stack([POWER - 9, POWER], 1), receiver_deg=[0, 30])
    np.save(tmp_path / "b.npy", STATES.reshape(-1, 4, 4))
    with pytest.raises(RisceError, match="--where column=1"):
        read(tmp_path / "a.npz", tmp_path / "b.npy")
    check(read(tmp_path / "a.npz", tmp_path / "b.npy", where=(("receiver_deg", "30"),)))


def test_matlab_73_with_a_file_of_patterns(read, tmp_path):
    stored = np.empty(RESPONSES.shape, [("real", float), ("imag", float)])
    stored["real"] = RESPONSES.real
    stored["imag"] = RESPONSES.imag
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["csi"] = stored
        file["power"] = h5py.ExternalLink("other.mat", "/power")
    check(read(tmp_path / "a.mat", LISTS[0]), RESPONSES)


@pytest.mark.parametrize(
    ("suffix", "header", "row", "end"),
    [
        ("S2P", "! 20 °C\n# GHz S DB R 50\n", "{ghz} -9 0 {db} {deg} -99 0 -9 0\n", ""),
        ("csv", "", "{hz},{db},{deg}\n", ""),
        (
            "csv",
            "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S34(DB),S34(DEG),S43(DB),S43(DEG)\n",
            "{hz},-99,0,{db},{deg}\n",
            "END\n",
        ),
    ],
)
def test_a_folder_of_traces(read, tmp_path, suffix, header, row, end):
    for number, trace in enumerate(RESPONSES, 1):
        points = zip(HERTZ, 20 * np.log10(np.abs(trace)), np.degrees(np.angle(trace)), strict=True)
        rows = [row.format(hz=hz, ghz=hz / 1e9, db=db, deg=deg) for hz, db, deg in points]
        (tmp_path / f"p{number}.{suffix}").write_text(header + "".join(rows) + end, "utf-16")
    check(read(tmp_path, LISTS[0]), RESPONSES)
    (tmp_path / f"p7.{suffix}").write_text(header + "".join(rows[1:]))
    with pytest.raises(RisceError, match=r"p7.* has other frequencies"):
        read(tmp_path, LISTS[0])
    (tmp_path / f"p7.{suffix}").write_bytes(pickle.dumps([1], protocol=0))
    with pytest.raises(RisceError, match="p7"):
        read(tmp_path, LISTS[0])
