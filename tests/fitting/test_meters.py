"""Each meter that needs no GNU Radio, and the log."""

import itertools
import json
import shlex
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

from risce import Link, RisceError
from risce.files.power_log import PowerLog
from risce.meters.base import parse_power
from risce.meters.program import ProgramMeter
from risce.meters.samples import user_band, window_db
from risce.meters.scpi import ScpiMeter
from risce.meters.simulated import SimulatedMeter
from risce.settings.surface import SurfaceSettings

STATES = np.array([0, 1, 1, 0], np.uint8)
SURFACE = SurfaceSettings(rows=2, columns=2, bits=4)
INSTRUMENT = """
spec: "1.1"
devices:
  meter:
    eom: {ASRL INSTR: {q: "\\n", r: "\\n"}}
    dialogues:
      - {q: "READ?", r: "-4.15E+01"}
      - {q: "MARK?", r: "-3.0E+01,+0.00000000000E+000"}
      - {q: "PAIR?", r: "-30,5"}
      - {q: "OVER?", r: "9.91E37"}
      - {q: "*IDN?", r: "Maker,Model"}
    properties:
      level: {default: 1.0, getter: {q: "LEV?", r: "{:f}"}, setter: {q: "LEV {:f}"}, specs: {type: float}}
resources:
  ASRL1::INSTR: {device: meter}
"""


def program(code, timeout=5):
    return closing(ProgramMeter(shlex.join([sys.executable, "-uSc", code]), timeout, threading.Event()))


@pytest.fixture
def scpi(tmp_path):
    pytest.importorskip("pyvisa_sim")
    (file := tmp_path / "meter.yaml").write_text(INSTRUMENT)
    return lambda **options: closing(ScpiMeter("ASRL1::INSTR", 0.1, library=f"{file}@sim", **options))


def test_answers_are_read_in_their_unit():
    assert parse_power(" -41.5 dBm\r", False, "it", "") == -41.5
    assert parse_power("1e-3 W", True, "it", "") == pytest.approx(-30)
    for answer, linear in [("nan", False), ("1_0", False), ("1e999", False), ("3 mW", False), ("-3", True)]:
        with pytest.raises(RisceError):
            parse_power(answer, linear, "it", "")


def test_a_program_gets_states_and_may_print_remarks():
    with program("import sys\nfor line in sys.stdin: print('# fine\\n'); print(-line.count('1'))") as meter:
        assert [meter.read_db(STATES), meter.read_db(STATES | 1)] == [-2, -4]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("raise SystemExit(3)", "ended with status 3"),
        ("input(); print('hello')", "'hello', which is not a power"),
        ("input(); print('1\\n2'); input()", "not asked for"),
        ("input(); print('1' * 10**5, end=''); input()", "without end"),
    ],
)
def test_a_program_s_faults_are_named(code, words):
    with program(code) as meter, pytest.raises(RisceError, match=words):
        meter.read_db(STATES)
        meter.read_db(STATES)


def test_a_program_that_reads_nothing_times_out_and_is_ended():
    with program("import time; time.sleep(60)", 0.2) as meter, pytest.raises(RisceError, match="no answer within"):
        meter.read_db(np.zeros(10**5, np.uint8))
    assert meter._process.returncode < 0


@pytest.mark.parametrize("command", ["", "'open", "./no-such-meter"])
def test_a_wrong_command_is_refused(command):
    with pytest.raises(RisceError):
        ProgramMeter(command, 1, threading.Event())


def test_an_instrument_answers_the_chosen_query(scpi):
    for options, expected in [({}, -41.5), ({"query": "MARK?"}, -30), ({"query": "LEV?", "setup": ["LEV 7.0"]}, 7)]:
        with scpi(**options) as meter:
            assert meter.read_db(STATES) == expected


@pytest.mark.parametrize(
    ("query", "words"),
    [("*IDN?", "not a power"), ("PAIR?", "not a power"), ("OVER?", "out of range"), ("WHAT?", "no answer within")],
)
def test_an_instrument_s_faults_are_named(scpi, query, words):
    with scpi(query=query) as meter, pytest.raises(RisceError, match=words):
        meter.read_db(STATES)


def test_an_instrument_needs_a_name_and_pyvisa(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    for resource, words in [("", "never searches"), ("?*::INSTR", "never searches"), ("ASRL1::INSTR", "`visa` extra")]:
        with pytest.raises(RisceError, match=words):
            ScpiMeter(resource, 1)


@pytest.mark.parametrize("direct_db", [0, 25])
def test_the_simulated_optimum_agrees_with_trying_every_pattern(direct_db):
    link = Link(surface={"rows": 1, "columns": 4, "bits": 2}, simulation={"direct_db": direct_db})
    meter = SimulatedMeter(link)
    powers = [meter.true_db(np.array(pattern)) for pattern in itertools.product(link.states, repeat=4)]
    assert meter.optimum_db("peak") == pytest.approx(max(powers), abs=1e-3)
    assert meter.optimum_db("null") <= min(powers) + 1e-9


@pytest.mark.parametrize("tones", [1, 8])
def test_a_user_s_band_leaves_out_the_other_user(tones):
    link = Link(users=2, training={"tones": tones, "pilot_length": 64})
    samples = np.array([1, 10]) @ link.waveform(256)
    assert [window_db(samples, "complex", user_band(link, user, 256)) for user in (0, 1)] == pytest.approx(
        [0, 20], abs=0.01
    )


@pytest.mark.parametrize(("value", "kind"), [(np.nan, "db"), (0, "complex"), (-3, "power"), (1e9, "db")])
def test_a_stream_of_nonsense_is_refused(value, kind):
    with pytest.raises(RisceError, match="the stream"):
        window_db(np.full(4, value), kind)


@pytest.fixture
def log(tmp_path):
    with closing(PowerLog(tmp_path / "log.csv", SURFACE, "peak")) as log:
        log.add(-1.5, STATES)
        log.add(-2.5, STATES + 12)
        assert len(log.path.read_text().splitlines()) == 4
    return log.path


def test_the_log_s_format(log):
    first, second, row, _ = log.read_text().splitlines()
    surface = {"rows": 2, "columns": 2, "bits": 4, "group": [1, 1], "dead": [], "order": "rows"}
    assert json.loads(first.removeprefix("# gr-risce readings ")) == {"version": 1, "seek": "peak", "surface": surface}
    assert second == "seconds,power_db,state0,state1,state2,state3"
    assert row.split(",")[1:] == ["-1.5000", "0", "1", "1", "0"]


def test_a_log_that_is_cut_off_anywhere_resumes(log):
    whole = log.read_bytes()
    for length in range(len(whole) + 1):
        log.write_bytes(whole[:length])
        with closing(PowerLog(log, SURFACE, "peak", resume=True)) as resumed:
            resumed.add(-9, STATES)
        with closing(PowerLog(log, SURFACE, "peak", resume=True)) as again:
            kept = max(whole[:length].count(b"\n") - 2, 0)
            assert [reading.power_db for reading in again.earlier] == [*[-1.5, -2.5][:kept], -9]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"rows"}', '"snake"}', "differs in order"),
        ('"bits": 4', '"bits": 3', "differs in bits"),
        ("peak", "null", "--seek null"),
        ('"version": 1', '"version": 2', "format version"),
        ("# gr-risce", "hello", "not a log"),
        ("-1.5000", "nan", "line 3"),
        (",12\n", ",16\n", "line 4"),
    ],
)
def test_a_log_that_does_not_fit_is_refused_and_left_alone(log, old, new, words):
    log.write_text(text := log.read_text().replace(old, new) + "cut")
    with pytest.raises(RisceError, match=words):
        PowerLog(log, SURFACE, "peak", resume=True)
    assert log.read_text() == text


def test_a_log_is_replaced_only_by_force_and_never_while_in_use(log):
    with pytest.raises(RisceError, match="already exists"):
        PowerLog(log, SURFACE, "peak")
    with closing(PowerLog(log, SURFACE, "peak", resume=True)), pytest.raises(RisceError, match="another tuning"):
        PowerLog(log, SURFACE, "peak", force=True)
    PowerLog(log, SURFACE, "peak", force=True).close()
    assert len(log.read_text().splitlines()) == 2
