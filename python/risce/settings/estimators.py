"""The registry of estimators.

The link file's `estimator.method`, the commands' help, the dashboard's menu and Companion's menus all follow from it.
It names each class instead of importing it, so that reading a link file or printing the help does not load Numba.
"""

from typing import NamedTuple


class Method(NamedTuple):
    """One estimator's entry."""

    label: str
    """Its name in menus."""
    home: str
    """Its `Estimator` subclass, as "module.Class" within `risce.estimation`."""
    assumes_paths: bool = False
    """It may assume a few distinct paths. It then wants random patterns, and can beat the Cramér-Rao bound."""


METHODS = {
    "als": Method("ALS", "als.Als"),
    "vamp": Method("VAMP", "vamp.Vamp"),
    "lskrf": Method("LSKRF", "lskrf.Lskrf"),
    "ls": Method("Least squares", "ls.Ls"),
    "sparse": Method("Sparse", "sparse.Sparse", assumes_paths=True),
    "auto": Method("Auto", "auto.Auto", assumes_paths=True),
}

TRACKER = "tracker"
"""The method that a link with `training.tracking_patterns` reports. It cannot be chosen by name."""
