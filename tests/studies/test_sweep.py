import csv

import numpy as np
import pytest
from scipy import stats

from risce import Link, RisceError
from risce.cli import sweep as cli_sweep
from risce.studies.axes import parse_axis
from risce.studies.charts import Chart, Curve, Panel, save_data, save_image
from risce.studies.intervals import Interval, decibel_interval, mean_interval, share_interval
from risce.studies.journal import Journal
from risce.studies.link_trials import LinkTrials
from risce.studies.monte_carlo import measure_batch, run_trials
from risce.studies.sweep import Sweep
from support import db, gaussian

SMALL = {"surface": {"rows": 2, "columns": 4}, "beamforming": {"objective": "gain"}}


def grid(*axes, link=None, methods=None, precoders=None, trials=20):
    return Sweep(link or Link(**SMALL), [parse_axis(axis) for axis in axes], methods, precoders, trials)


@pytest.mark.parametrize(
    ("text", "key", "values"),
    [
        ("snr_db=-10:10:10", "simulation.snr_db", (-10, 0, 10)),
        (" SNR-dB = 0.1:0.3:0.1", "simulation.snr_db", (0.1, 0.2, 0.3)),
        ("users=3:1:-1", "users", (3, 2, 1)),
        ("surface.bits=1, 2,2,None", "surface.bits", (1, 2, None)),
        ("direct_path=True,false", "training.direct_path", (True, False)),
        ("group=[1,1],[2,2]", "surface.group", ([1, 1], [2, 2])),
        ("channel=rician,My Room.npz", "simulation.channel", ("rician", "My Room.npz")),
    ],
)
def test_axes(text, key, values):
    axis = parse_axis(text)
    assert (axis.key, axis.values) == (key, values)


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        (["snr_db"], "KEY=VALUES"),
        (["snr_db=,"], "no values"),
        (["snr=0,1"], "snr_db"),
        (["seed=0,1"], "training.seed or simulation.seed"),
        (["snr_db=0:5:30"], "START:STOP:STEP"),
        (["snr_db=0:1e30"], "START:STOP:STEP"),
        (["snr_db=0,loud"], "at simulation.snr_db = loud"),
        (["snr_db=0,nan"], "finite"),
        (["snr_db=0:99", "antennas=1:99"], "limit"),
        (["snr_db=0,1", "simulation.snr_db=2"], "twice"),
        (["faults.clock_ppm=0,10"], "no effect"),
        (["guard=0,10"], "no effect"),
        (["rician_k_db=0,10"], "same frames"),
        (["training.seed=0,1"], "same frames"),
        (["patterns=2,3"], "at least 6 patterns"),
    ],
)
def test_a_bad_grid_is_refused_before_it_runs(axes, words):
    with pytest.raises(RisceError, match=words):
        grid(*axes)


def test_a_key_that_matters_somewhere_on_the_grid_is_accepted():
    assert len(grid("rician_k_db=0,10", "channel=rayleigh,rician").points) == 4
    assert [point.job.methods for point in grid("method=als,ls").points] == [("als",), ("ls",)]


def test_intervals_match_scipy():
    samples = np.random.default_rng(0).exponential(size=400)
    mean, low, high = mean_interval(samples)
    assert (low, high) == pytest.approx(stats.t.interval(0.95, 399, samples.mean(), stats.sem(samples)))
    assert decibel_interval(samples) == pytest.approx(db(np.array([mean, low, high])), abs=0.03)
    wilson = stats.binomtest(17, 20).proportion_ci(method="wilson")
    assert share_interval(np.arange(20) < 17) == pytest.approx((0.85, *wilson))


def test_a_sweep_agrees_with_theory_and_leaves_gaps(tmp_path, capsys):
    link, out = tmp_path / "link.toml", tmp_path / "curves.csv"
    link.write_text("[surface]\nrows = 2\ncolumns = 4\n[faults]\nclock_ppm = 5\n")
    options = {"estimators": ["als,LS"], "precoders": ["mrt", "mmse"], "trials": 30, "out": out, "workers": 1}
    cli_sweep.command(link, ["patterns=7,9", "snr_db=0,10"], **options)
    with out.open() as file:
        means = {tuple(row[:5]): float(row[5]) for row in list(csv.reader(file))[1:]}
    # LS fits N K M unknowns from P T samples each; the structure leaves N (K + M - 1).
    least_squares = db(8 / (9 * 32)) - 10
    assert means["9", "10", "ls", "", "nmse_db"] == pytest.approx(least_squares, abs=0.3)
    assert means["9", "10", "crb", "", "nmse_db"] == pytest.approx(least_squares + db(5 / 8), abs=0.01)
    assert means["9", "10", "als", "", "nmse_db"] == pytest.approx(least_squares + db(5 / 8), abs=0.4)
    assert means["7", "0", "als", "mmse", "sum_rate"] < means["7", "0", "perfect", "mmse", "sum_rate"]
    assert ("7", "10", "ls", "", "nmse_db") not in means
    warnings = capsys.readouterr().err
    assert "ls is left out at 2 of 4 points" in warnings
    assert "faults.clock_ppm" in warnings
    assert {path.name for path in tmp_path.iterdir()} == {"link.toml", "curves.csv", "curves.png"}
    out.unlink()
    with pytest.raises(RisceError, match=r"curves\.png already exists"):
        cli_sweep.command(link, **options)


def test_the_rate_uses_the_noise_of_one_sample():
    job = LinkTrials(Link(users=1, antennas=1, simulation={"snr_db": 7}, **SMALL), (), ("mrt",))
    truth = job.draw(0)[0]
    paths = np.abs(truth.cascade)
    expected = np.log2(1 + 10**0.7 * paths.sum() ** 2 / np.sum(paths**2))
    assert measure_batch(job, range(1))["perfect/mrt"] == pytest.approx([expected], rel=1e-3)


def test_the_papers_partitioned_example_runs_as_a_link():
    link = Link(antennas=8, users=8, training={"partition": 8})
    found = measure_batch(LinkTrials(link, ("als",)), range(5))
    assert db(np.mean(found["als/nmse"])) == pytest.approx(db(64 / (9 * 32) * 15 / 64) - 20, abs=0.5)


def interrupt(sweep, path, force=False):
    def progress(finished):
        if finished >= 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Journal(path, sweep.description(), force) as journal:
        run_trials([point.job for point in sweep.points], sweep.trials, journal, 1, None, progress)


def test_a_torn_journal_resumes_to_the_same_numbers(tmp_path):
    sweep, path = grid("snr_db=0,10", trials=15), tmp_path / "state"
    interrupt(sweep, path)
    path.write_bytes(path.read_bytes()[:-20])
    counts = []
    with Journal(path, sweep.description(), False) as journal:
        with pytest.raises(RisceError, match="another run"), Journal(path, sweep.description(), True):
            pass
        resumed = run_trials([point.job for point in sweep.points], 15, journal, 1, None, counts.append)
    assert counts == [10, 20, 25, 30]
    assert not path.exists()
    for point, samples in zip(sweep.points, resumed, strict=True):
        assert {name: values.tolist() for name, values in samples.items()} == measure_batch(point.job, range(15))


def test_a_resume_notices_what_changed(tmp_path):
    rng, room, path = np.random.default_rng(0), tmp_path / "room.npz", tmp_path / "state"
    np.savez(room, ris_to_bs=gaussian(rng, 4, 8), users_to_ris=gaussian(rng, 8, 2))
    link = Link(simulation={"channel": str(room)}, **SMALL)
    interrupt(grid("snr_db=0,10", link=link), path)
    kept = path.read_bytes()
    changed = {
        "--vary": grid("snr_db=0,11", link=link),
        "the link": grid("snr_db=0,10", link=link.replace({"training.pilot_length": 16})),
        "--trials": grid("snr_db=0,10", link=link, trials=30),
        "--estimators": grid("snr_db=0,10", link=link, methods=["ls"]),
    }
    descriptions = {what: sweep.description() for what, sweep in changed.items()}
    np.savez(room, ris_to_bs=gaussian(rng, 4, 8), users_to_ris=gaussian(rng, 8, 2))
    descriptions["the channels"] = grid("snr_db=0,10", link=link).description()
    for what, description in descriptions.items():
        with pytest.raises(RisceError, match=f"differs in: {what}"), Journal(path, description, False):
            pass
    assert path.read_bytes() == kept
    with Journal(path, descriptions["--vary"], True) as journal:
        assert not journal.batches


def test_names_stay_text_in_plots_and_tables(tmp_path):
    curve = Curve(r"=1+$\nonsense{$", "", Interval(*np.ones((3, 2))))
    chart = Chart("", "file", [r"$\frac$.npz", "_b"], [Panel("", "", [curve])])
    save_image(chart, tmp_path / "chart.png", False)
    save_data(chart, tmp_path / "chart.csv", False)
    assert "'=1+$" in (tmp_path / "chart.csv").read_text()
