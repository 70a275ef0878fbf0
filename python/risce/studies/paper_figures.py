"""The eleven result figures of the paper's Section VI.

The paper's text leaves out the SNR ranges and some of the values of N and P; these span what it discusses.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from risce.studies.charts import Chart, Curve, Panel
from risce.studies.intervals import decibel_interval, mean_interval
from risce.studies.monte_carlo import Samples
from risce.studies.paper_rates import PRINTED_MRT
from risce.studies.paper_trials import Experiment, NmseExperiment, RateExperiment

Results = Mapping[Experiment, Samples]

_NMSE_SNRS = tuple(range(0, 31, 5))
_BOUND_SNRS = tuple(range(-2, 15, 2))
_RATE_SNRS = tuple(range(-4, 25, 4))
_METHODS = {"als": "ALS", "vamp": "VAMP", "lskrf": "LSKRF", "genie": "Genie-aided LS"}
_PRECODERS = {"mrt": "MRT", "zf": "ZF", "mmse": "MMSE", PRINTED_MRT: "MRT as printed"}
_FORMULAS = {"paper": "The paper's formulas: no power limit", "limited": "Total power 1, on the true channel"}
_HOPS = ("Hr, surface to base station", "Hs, users to surface")

FULL_TRAINING = NmseExperiment(16, 16, 16, 16, _NMSE_SNRS, tuple(_METHODS))
SHORT_TRAINING = NmseExperiment(16, 16, 16, 14, _NMSE_SNRS, tuple(_METHODS))
NMSE_BY_ELEMENTS = {n: NmseExperiment(64, 64, n, 16, _NMSE_SNRS, ("als", "converged")) for n in (16, 32, 64)}
NMSE_BY_PATTERNS = {p: NmseExperiment(64, 64, 64, p, _NMSE_SNRS, ("als", "converged")) for p in (16, 24, 32, 40)}
BOUND_BY_ELEMENTS = {n: NmseExperiment(32, 32, n, 8, _BOUND_SNRS, ("als", "crb")) for n in (8, 16)}
# Section V swaps the letters: its "M = 6, K = 4" is six antennas and four users.
SMALL_DOWNLINK = RateExperiment(6, 4, 4, 4, (-8, *_RATE_SNRS))
RATE_BY_PATTERNS = {p: RateExperiment(32, 32, 32, p, _RATE_SNRS) for p in (16, 24, 32)}
RATE_BY_ELEMENTS = {n: RateExperiment(32, 32, n, 16, _RATE_SNRS) for n in (16, 24, 32)}


@dataclass(frozen=True)
class Series:
    """One curve of a figure: its names in the legend, and the experiment and quantity that it shows."""

    group: str
    variant: str
    experiment: Experiment
    quantity: str


@dataclass(frozen=True)
class PaperFigure:
    """One of the paper's figures, with a panel for each hop's NMSE or for each formula of the rate."""

    title: str
    series: list[Series]

    @property
    def experiments(self) -> list[Experiment]:
        return list(dict.fromkeys(series.experiment for series in self.series))

    def chart(self, results: Results) -> Chart:
        first = self.experiments[0]
        panels = self._rate_panels(results) if isinstance(first, RateExperiment) else self._nmse_panels(results)
        return Chart(self.title, "SNR (dB)", first.snrs_db, panels)

    def _nmse_panels(self, results: Results) -> list[Panel]:
        panels = []
        for hop, title in enumerate(_HOPS):
            curves = []
            for series in self.series:
                errors = results[series.experiment][series.quantity][..., hop]
                curves.append(Curve(series.group, series.variant, decibel_interval(errors)))
            panels.append(Panel(title, "NMSE (dB)", curves))
        return panels

    def _rate_panels(self, results: Results) -> list[Panel]:
        panels = []
        for formula, title in _FORMULAS.items():
            curves = []
            for series in self.series:
                rates = results[series.experiment].get(f"{formula}/{series.quantity}")
                if rates is not None:
                    curves.append(Curve(series.group, series.variant, mean_interval(rates)))
            panels.append(Panel(title, "Sum rate (bit/s/Hz)", curves))
        return panels


def _comparison(sizes: str, experiment: Experiment) -> PaperFigure:
    series = [Series(name, "", experiment, method) for method, name in _METHODS.items()]
    return PaperFigure(f"The estimators at {sizes}", series)


def _family(title: str, letter: str, experiments: Mapping[int, Experiment], variants: dict[str, str]) -> PaperFigure:
    series = [
        Series(f"{letter} = {size}", variant, experiment, quantity)
        for size, experiment in experiments.items()
        for quantity, variant in variants.items()
    ]
    return PaperFigure(title, series)


def _cases(kind: str) -> dict[str, str]:
    return {f"estimated/{kind}": "ALS estimate", f"perfect/{kind}": "Perfect channels"}


def _rate_by_patterns(kind: str) -> PaperFigure:
    title = f"{_PRECODERS[kind]} precoding at K = M = N = 32"
    family = _family(title, "P", RATE_BY_PATTERNS, {f"estimated/{kind}": ""})
    perfect = Series("Perfect channels", "", RATE_BY_PATTERNS[32], f"perfect/{kind}")
    return PaperFigure(title, [*family.series, perfect])


def _rate_by_elements(kind: str) -> PaperFigure:
    return _family(f"{_PRECODERS[kind]} precoding at K = M = 32, P = 16", "N", RATE_BY_ELEMENTS, _cases(kind))


_STOPPING = {"als": "At most 20 iterations", "converged": "Until converged"}
FIGURES = {
    "nmse-p16": _comparison("K = M = N = P = 16", FULL_TRAINING),
    "nmse-p14": _comparison("K = M = N = 16, P = 14", SHORT_TRAINING),
    "nmse-elements": _family("ALS at K = M = 64, P = 16", "N", NMSE_BY_ELEMENTS, _STOPPING),
    "nmse-patterns": _family("ALS at K = M = N = 64", "P", NMSE_BY_PATTERNS, _STOPPING),
    "crb": _family(
        "ALS and the Cramér-Rao bound at K = M = 32, P = 8", "N", BOUND_BY_ELEMENTS, {"als": "ALS", "crb": "Bound"}
    ),
    "rate-precoders": PaperFigure(
        "The precoders with 6 antennas, 4 users, N = P = 4",
        [
            Series(name, variant, SMALL_DOWNLINK, quantity)
            for kind, name in _PRECODERS.items()
            for quantity, variant in _cases(kind).items()
        ],
    ),
    **{f"rate-patterns-{kind}": _rate_by_patterns(kind) for kind in ("mmse", "zf", "mrt")},
    **{f"rate-elements-{kind}": _rate_by_elements(kind) for kind in ("zf", "mrt")},
}
