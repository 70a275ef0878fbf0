"""Channel estimation and beamforming for a reconfigurable intelligent surface.

The names in `__all__` are the library's public interface. The blocks are in `gnuradio.risce`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from risce._errors import RisceError
    from risce.beamforming.phases import optimize_phases
    from risce.beamforming.precoders import precoder, sum_rate
    from risce.beamforming.scheduler import Scheduler, schedule
    from risce.estimation.base import Estimator
    from risce.estimation.bounds import crb
    from risce.estimation.identifiability import identifiability
    from risce.estimation.methods import estimate, make_estimator
    from risce.estimation.tracking.tracker import Tracker
    from risce.fitting.power import fit_power
    from risce.fitting.responses import fit
    from risce.fitting.tuner import PowerTuner
    from risce.link import Link
    from risce.model.estimate import Estimate

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "Estimator",
    "Link",
    "PowerTuner",
    "RisceError",
    "Scheduler",
    "Tracker",
    "crb",
    "estimate",
    "fit",
    "fit_power",
    "identifiability",
    "make_estimator",
    "optimize_phases",
    "precoder",
    "schedule",
    "sum_rate",
]

# Loaded on first use, so that `--help` and the computer beside a surface do not wait for Numba.
_HOMES = {
    "Estimate": "model.estimate",
    "Estimator": "estimation.base",
    "Link": "link",
    "PowerTuner": "fitting.tuner",
    "RisceError": "_errors",
    "Scheduler": "beamforming.scheduler",
    "Tracker": "estimation.tracking.tracker",
    "crb": "estimation.bounds",
    "estimate": "estimation.methods",
    "fit": "fitting.responses",
    "fit_power": "fitting.power",
    "identifiability": "estimation.identifiability",
    "make_estimator": "estimation.methods",
    "optimize_phases": "beamforming.phases",
    "precoder": "beamforming.precoders",
    "schedule": "beamforming.scheduler",
    "sum_rate": "beamforming.precoders",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'risce' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"risce.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
