import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from risce._errors import RisceError
from risce.cli import reproduce
from risce.estimation.als import alternating_least_squares
from risce.studies import paper_figures as paper
from risce.studies.claims import judge
from risce.studies.cost import printed_vamp
from risce.studies.genie import genie_ls
from risce.studies.monte_carlo import measure_batch
from risce.studies.paper_rates import PRINTED_MRT, paper_rates
from support import db, dft, gaussian, nmse, rayleigh_frame


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@given(st.integers(0, 1000), st.integers(2, 5), st.integers(2, 5))
def test_genie_is_least_squares_on_the_unfoldings(seed, antennas, users):
    rng = np.random.default_rng(seed)
    z, phi, first, second, *_ = rayleigh_frame(rng, antennas, users, gaussian(rng, 5, 6), 10)
    found = genie_ls(z, phi, first, second)
    seen_by_antennas = np.vstack([(np.diag(pattern) @ second).T for pattern in phi])
    seen_by_users = np.vstack([first @ np.diag(pattern) for pattern in phi])
    assert np.allclose(found[0].T, np.linalg.lstsq(seen_by_antennas, np.vstack([y.T for y in z]), rcond=None)[0])
    assert np.allclose(found[1], np.linalg.lstsq(seen_by_users, np.vstack(z), rcond=None)[0])


@given(st.integers(0, 1000), st.sampled_from([(6, 4), (3, 3), (2, 4)]), st.sampled_from([0, 0.3]))
def test_rates_follow_section_five_user_by_user(seed, shape, error):
    rng, noise = np.random.default_rng(seed), 0.2
    true = gaussian(rng, *shape)
    estimated = true + error * gaussian(rng, *shape)
    h, users = estimated.T, shape[1]
    precoders = {
        "mrt": h.conj().T,
        "zf": np.linalg.pinv(h),
        "mmse": h.conj().T @ np.linalg.inv(h @ h.conj().T + noise * np.eye(users)),
    }
    expected = dict.fromkeys([*precoders, PRINTED_MRT], 0.0)
    for kind, g in precoders.items():
        for k in range(users):
            epsilon = sum(abs((h[k] - true[:, k]) @ g[:, i]) ** 2 for i in range(users))
            others = sum(abs(h[k] @ g[:, i]) ** 2 for i in range(users) if i != k)
            wanted, others = (1, 0) if kind == "zf" else (abs(h[k] @ g[:, k]) ** 2, others)
            expected[kind] += np.log2(1 + wanted / (others + epsilon + noise))
            if kind == "mrt":
                expected[PRINTED_MRT] += np.log2(1 + np.linalg.norm(h[k]) ** 2 / (others + epsilon + noise))
    assert paper_rates(estimated, true, noise) == pytest.approx(expected)


def test_the_timed_transcriptions_compute_what_they_should():
    rng = np.random.default_rng(0)
    matrix, observed = gaussian(rng, 20, 6), gaussian(rng, 20, 3)
    lmmse = np.linalg.solve(matrix.conj().T @ matrix + 0.5 * np.eye(6), matrix.conj().T @ observed)
    assert np.allclose(printed_vamp(matrix, observed, 0.5), lmmse)
    frame = rayleigh_frame(rng, 5, 4, dft(3, 4), 200)
    first, second = alternating_least_squares(frame.z, frame.phi, frame.users_to_ris, iterations=1)
    assert nmse(first, frame.ris_to_bs) + nmse(second, frame.users_to_ris) < 1e-15


@pytest.mark.parametrize(
    ("experiment", "authors_db"),
    [(paper.FULL_TRAINING, [-18.9, -29.0, -39.1]), (paper.SHORT_TRAINING, [-18.3, -28.2, -38.3])],
)
def test_als_matches_the_authors_own_code(experiment, authors_db):
    found = measure_batch(replace(experiment, snrs_db=(10, 20, 30), methods=("als",)), range(100))
    assert np.abs(db(np.mean(found["als"], axis=0)).T - authors_db).max() < 0.4


@pytest.fixture(scope="module")
def results():
    names = ("nmse-p16", "nmse-p14", "crb", "rate-precoders")
    return {
        experiment: {name: np.array(values) for name, values in measure_batch(experiment, range(10)).items()}
        for figure in names
        for experiment in paper.FIGURES[figure].experiments
    }


@pytest.mark.parametrize(
    ("claim", "experiment", "quantity", "factor"),
    [
        ("2.5 dB", paper.FULL_TRAINING, "genie", 0.5),
        ("LSKRF matches", paper.FULL_TRAINING, "lskrf", 1.3),
        ("floors near", paper.SHORT_TRAINING, "lskrf", 0.2),
        ("are alike", paper.SHORT_TRAINING, "vamp", 1.3),
        ("perfect channels", paper.SMALL_DOWNLINK, "limited/perfect/zf", 1.2),
    ],
)
def test_a_verdict_follows_the_data(results, claim, experiment, quantity, factor):
    spoiled = results | {experiment: results[experiment] | {quantity: factor * results[experiment][quantity]}}
    before, after = ([each.holds for each in judge(run, None) if claim in each.claim] for run in (results, spoiled))
    assert (before, after) == ([True], [False])


def test_the_bound_and_cost_verdicts_can_go_either_way(results):
    for factor, holds in ((1.05, True), (1.2, False)):
        run = {
            each: {"crb": results[each]["crb"], "als": factor * results[each]["crb"]}
            for each in paper.BOUND_BY_ELEMENTS.values()
        }
        assert [verdict.holds for verdict in judge(run, None)] == [holds]
    seconds = {"printed/als": 2, "printed/vamp": 1, "ours/als": 1, "ours/vamp": 1}
    verdicts = judge({}, {name: np.full((3, 4), value) for name, value in seconds.items()})
    assert [verdict.holds for verdict in verdicts] == [True, False]


def test_reproduce_draws_every_figure_and_judges_every_claim(tmp_path, capsys):
    reproduce.command(tmp_path, trials=2, workers=1)
    names = [path.stem for path in tmp_path.glob("*.png")]
    assert sum(name.startswith(("nmse", "crb")) for name in names) == 5
    assert sum(name.startswith("rate") for name in names) == 6
    assert {path.stem for path in tmp_path.glob("*.csv")} == {*names, "cost", "claims"}
    assert len(list(tmp_path.iterdir())) == 25
    for name in names:
        assert all(
            float(row["ci_low"]) <= float(row["mean"]) <= float(row["ci_high"])
            for row in read(tmp_path / f"{name}.csv")
        )
    assert len({row["panel"] for row in read(tmp_path / "rate-elements-zf.csv")}) == 2
    claims = {row["claim"]: row["holds"] for row in read(tmp_path / "claims.csv")}
    assert len(claims) == 19
    assert claims["NMSE rises with N"] == claims["ZF's rate falls with N"] == "yes"
    assert "Criterion" in capsys.readouterr().out


def test_reproduce_keeps_existing_files_and_obeys_its_seed(tmp_path):
    options = {"trials": 3, "figures": ["NMSE-P16"], "image_format": "pdf", "workers": 1}
    reproduce.command(tmp_path, **options)
    first = (tmp_path / "nmse-p16.csv").read_bytes()
    assert (tmp_path / "nmse-p16.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(RisceError, match="--force"):
        reproduce.command(tmp_path, seed=1, **options)
    assert (tmp_path / "nmse-p16.csv").read_bytes() == first
    reproduce.command(tmp_path, seed=1, force=True, **options)
    assert (tmp_path / "nmse-p16.csv").read_bytes() != first
