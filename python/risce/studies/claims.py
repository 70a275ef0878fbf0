"""The paper's claims, each judged on a run's means by a stated criterion."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from risce._arrays import Array, decibels
from risce.settings.receiver import PRECODERS
from risce.studies import paper_figures as paper
from risce.studies.cost import ELEMENTS, table_one
from risce.studies.monte_carlo import Samples
from risce.studies.paper_figures import Results
from risce.studies.paper_trials import Experiment

# The tolerances that the criteria in `_CLAIMS` state.
_ALIKE_DB = 0.5
"""Two errors this close count as the same."""
_ALIKE_SHARE = 0.05
"""Two rates or times this close count as the same."""
_FLOOR_FALL_DB = 1
"""An error that falls by less has reached a floor."""
_FLOOR_RISE_SHARE = 2 * _ALIKE_SHARE
"""A rate that rises by less has reached a floor."""
_FLOOR_FACTOR = 2
"""An error within this factor of the paper's is near it."""

# The numbers that the paper claims, and the SNRs from which each claim is judged.
_GENIE_GAP_DB = 2.5
_GENIE_FROM_DB = 10
_ALIKE_FROM_DB = 5
_BOUND_FROM_DB = 2
_LSKRF_FLOOR = 0.02
_ALS_AT_LSKRF_FLOOR = 0.002
_LSKRF_FLOOR_FROM_DB = 20
_MRT_LOSSLESS_FROM_DB = 4
_MRT_FLOOR_FROM_DB = 0

_COMPARISONS = paper.FULL_TRAINING, paper.SHORT_TRAINING
_Finding = tuple[str, bool]
"""What was measured, in words, and whether the claim holds."""


@dataclass(frozen=True)
class Verdict:
    """One of the paper's claims, how it was judged, and what a run found."""

    claim: str
    criterion: str
    measured: str
    holds: bool


def judge(results: Results, cost: Samples | None) -> list[Verdict]:
    """A verdict on each claim whose figures were run."""
    verdicts = []
    for claim, criterion, figures, check in _CLAIMS:
        needed = [experiment for name in figures for experiment in paper.FIGURES[name].experiments]
        if all(experiment in results for experiment in needed):
            verdicts.append(Verdict(claim, criterion, *check(results)))
    if cost is not None:
        criterion = f"an iteration takes 5 % less CPU time at N = {ELEMENTS[-1]}"
        verdicts.append(Verdict("VAMP is cheaper than ALS, both as printed", criterion, *_cheaper(cost, "printed")))
        verdicts.append(Verdict("VAMP is cheaper than ALS, in gr-risce", "the same", *_cheaper(cost, "ours")))
    return verdicts


def _mean(results: Results, experiment: Experiment, quantity: str, from_db: float = -np.inf) -> Array:
    is_judged = np.array(experiment.snrs_db) >= from_db
    return results[experiment][quantity].mean(axis=0)[is_judged]


def _gap_db(results: Results, experiment: Experiment, upper: str, lower: str, from_db: float) -> Array:
    return decibels(_mean(results, experiment, upper, from_db) / _mean(results, experiment, lower, from_db))


def _stacked(results: Results, family: Mapping[int, Experiment], quantity: str, from_db: float = -np.inf) -> Array:
    return np.array([_mean(results, experiment, quantity, from_db) for experiment in family.values()])


def _span(values: Array) -> str:
    return f"{values.min():.2f} to {values.max():.2f}"


def _genie_gap(results: Results) -> _Finding:
    gaps = np.array(
        [_gap_db(results, each, name, "genie", _GENIE_FROM_DB) for each in _COMPARISONS for name in ("als", "vamp")]
    )
    gap = gaps.mean()
    measured = f"{gap:.2f} dB (Hr {gaps[..., 0].mean():.2f}, Hs {gaps[..., 1].mean():.2f})"
    return measured, abs(gap - _GENIE_GAP_DB) <= _ALIKE_DB


def _alike(experiments: tuple[Experiment, ...], first: str, second: str, from_db: float, results: Results) -> _Finding:
    worst = max(np.abs(_gap_db(results, each, first, second, from_db)).max() for each in experiments)
    return f"at most {worst:.2f} dB apart", worst <= _ALIKE_DB


def _on_the_bound(results: Results) -> _Finding:
    findings = []
    holds = True
    for elements, experiment in paper.BOUND_BY_ELEMENTS.items():
        snrs = [snr for snr in experiment.snrs_db if snr >= _BOUND_FROM_DB]
        gaps = np.abs(_gap_db(results, experiment, "als", "crb", _BOUND_FROM_DB)).max(axis=1)
        stays_on = [snr for at, snr in enumerate(snrs) if gaps[at:].max() <= _ALIKE_DB]
        on_from = f"on it from {stays_on[0]} dB" if stays_on else "off"
        findings.append(f"N = {elements}: {gaps[0]:.2f} dB apart at {_BOUND_FROM_DB} dB, {on_from}")
        holds = holds and gaps.max() <= _ALIKE_DB
    return "; ".join(findings), holds


def _lskrf_floor(results: Results) -> _Finding:
    lskrf = _mean(results, paper.SHORT_TRAINING, "lskrf", _LSKRF_FLOOR_FROM_DB)[:, 1]
    als = _mean(results, paper.SHORT_TRAINING, "als", _LSKRF_FLOOR_FROM_DB)[:, 1]
    fall = decibels(lskrf[0] / lskrf[-1])
    holds = _is_near(lskrf[0], _LSKRF_FLOOR) and _is_near(als[0], _ALS_AT_LSKRF_FLOOR) and fall < _FLOOR_FALL_DB
    return f"LSKRF {lskrf[0]:.3f}, falling {fall:.1f} dB; ALS {als[0]:.4f}", holds


def _is_near(error: float, claimed: float) -> bool:
    return claimed / _FLOOR_FACTOR <= error <= claimed * _FLOOR_FACTOR


def _nmse_trend(family: Mapping[int, Experiment], sign: int, results: Results) -> _Finding:
    steps = sign * np.diff(decibels(_stacked(results, family, "als")), axis=0)
    return f"by {_span(steps)} dB a step", steps.min() > 0


def _diminishing_patterns(results: Results) -> _Finding:
    errors_db = decibels(_stacked(results, paper.NMSE_BY_PATTERNS, "als"))
    steps = -np.diff(errors_db, axis=0).mean(axis=(1, 2))
    return ", ".join(f"{step:.1f}" for step in steps) + " dB", steps[-1] < steps[:-1].min()


def _precoder_order(case: str, results: Results) -> _Finding:
    mrt, zf, mmse = (_mean(results, paper.SMALL_DOWNLINK, f"{case}/{kind}") for kind in PRECODERS)
    share = mmse / np.maximum(mrt, zf)
    worst_snr_db = paper.SMALL_DOWNLINK.snrs_db[share.argmin()]
    worst = f"MMSE has {share.min():.0%} of its best rival's rate at {worst_snr_db} dB"
    low_leader = "MRT" if mrt[0] > zf[0] else "ZF"
    high_leader = "MRT" if mrt[-1] > zf[-1] else "ZF"
    holds = share.min() >= 1 - _ALIKE_SHARE and mrt[0] > zf[0] and zf[-1] > mrt[-1]
    return f"{worst}; {low_leader} ahead at low SNR; {high_leader} ahead at high SNR", holds


def _mrt_gap(results: Results) -> _Finding:
    family = {0: paper.SMALL_DOWNLINK, **paper.RATE_BY_ELEMENTS}
    estimated = _stacked(results, family, "paper/estimated/mrt", _MRT_LOSSLESS_FROM_DB)
    perfect = _stacked(results, family, "paper/perfect/mrt", _MRT_LOSSLESS_FROM_DB)
    worst = np.abs(estimated / perfect - 1).max()
    return f"at most {worst:.1%} apart", worst <= _ALIKE_SHARE


def _rates_by_patterns(results: Results) -> dict[str, Array]:
    """Each precoder's mean rate, as (values of P, SNRs)."""
    return {kind: _stacked(results, paper.RATE_BY_PATTERNS, f"paper/estimated/{kind}") for kind in PRECODERS}


def _rate_rises_with_patterns(results: Results) -> _Finding:
    means = {kind: rates.mean(axis=1) for kind, rates in _rates_by_patterns(results).items()}
    measured = "; ".join(f"{kind.upper()} {_listed(rates)}" for kind, rates in means.items())
    return measured, all((np.diff(rates) > 0).all() for rates in means.values())


def _narrowing_gaps(results: Results) -> _Finding:
    gaps = {kind: np.ptp(rates, axis=0) for kind, rates in _rates_by_patterns(results).items()}
    measured = "; ".join(f"{kind.upper()} {_listed(gap[[0, -1]])}" for kind, gap in gaps.items())
    return measured, all(gap[-1] < gap[0] for gap in gaps.values())


def _rate_by_elements(kind: str, sign: int, results: Results) -> _Finding:
    rates = _stacked(results, paper.RATE_BY_ELEMENTS, f"paper/estimated/{kind}")[:, -1]
    return _listed(rates), (sign * np.diff(rates) > 0).all()


def _mrt_floor(results: Results) -> _Finding:
    rates = _stacked(results, paper.RATE_BY_ELEMENTS, "paper/estimated/mrt", _MRT_FLOOR_FROM_DB)
    rise = (rates.max(axis=1) / rates[:, 0] - 1).max()
    return f"at most {rise:.1%}", rise <= _FLOOR_RISE_SHARE


def _cheaper(cost: Samples, version: str) -> _Finding:
    ratio = np.median(cost[f"{version}/vamp"][:, -1] / cost[f"{version}/als"][:, -1])
    counts = table_one(ELEMENTS[-1])
    measured = f"VAMP takes {ratio:.2f} of ALS's time; Table I counts {counts['vamp'] / counts['als']:.2f}"
    return measured, ratio <= 1 - _ALIKE_SHARE


def _listed(rates: Array) -> str:
    return ", ".join(f"{rate:.1f}" for rate in rates)


_BOTH = ("nmse-p16", "nmse-p14")
_RATES = ("rate-precoders",)
# Each row has the claim, its criterion, the figures that it needs, and its check.
_CLAIMS: list[tuple[str, str, tuple[str, ...], Callable[[Results], _Finding]]] = [
    ("ALS and VAMP are 2.5 dB from genie-aided LS", "mean gap from 10 dB is 2 to 3 dB", _BOTH, _genie_gap),
    (
        "LSKRF matches ALS at P = 16",
        "within 0.5 dB from 5 dB",
        ("nmse-p16",),
        partial(_alike, (paper.FULL_TRAINING,), "lskrf", "als", _ALIKE_FROM_DB),
    ),
    (
        "At P = 14 LSKRF floors near 0.02 where ALS reaches 0.002",
        "Hs at 20 dB within a factor of 2; LSKRF then falls under 1 dB",
        ("nmse-p14",),
        _lskrf_floor,
    ),
    (
        "ALS and VAMP are alike",
        "within 0.5 dB from 5 dB",
        _BOTH,
        partial(_alike, _COMPARISONS, "vamp", "als", _ALIKE_FROM_DB),
    ),
    (
        "ALS is on the CRB from 2 dB",
        "both hops within 0.5 dB, at N = 8 and 16",
        ("crb",),
        _on_the_bound,
    ),
    (
        "NMSE rises with N",
        "both hops, at every step and SNR",
        ("nmse-elements",),
        partial(_nmse_trend, paper.NMSE_BY_ELEMENTS, 1),
    ),
    (
        "NMSE falls with P",
        "both hops, at every step and SNR",
        ("nmse-patterns",),
        partial(_nmse_trend, paper.NMSE_BY_PATTERNS, -1),
    ),
    ("It falls more slowly above P = 32", "the last step is the smallest", ("nmse-patterns",), _diminishing_patterns),
    (
        "MMSE is best, then MRT at low SNR and ZF at high: the paper's formulas",
        "MMSE has 95 % or more at every SNR; MRT beats ZF at the low end only",
        _RATES,
        partial(_precoder_order, "paper/estimated"),
    ),
    ("That order at total power 1", "the same", _RATES, partial(_precoder_order, "limited/estimated")),
    ("That order at total power 1, perfect channels", "the same", _RATES, partial(_precoder_order, "limited/perfect")),
    ("MRT loses nothing to estimation from 4 dB", "within 5 % of perfect", (*_RATES, "rate-elements-mrt"), _mrt_gap),
    ("The sum rate rises with P", "each precoder's mean over SNR", ("rate-patterns-zf",), _rate_rises_with_patterns),
    (
        "The gaps between values of P narrow with SNR",
        "each precoder's spread is less at the highest SNR than at the lowest",
        ("rate-patterns-zf",),
        _narrowing_gaps,
    ),
    ("ZF's rate falls with N", "at the highest SNR", ("rate-elements-zf",), partial(_rate_by_elements, "zf", -1)),
    ("MRT's rate rises with N", "at the highest SNR", ("rate-elements-mrt",), partial(_rate_by_elements, "mrt", 1)),
    ("MRT's rate floors from 0 dB", "it rises under 10 % after that", ("rate-elements-mrt",), _mrt_floor),
]
