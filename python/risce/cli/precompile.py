"""Filling the cache with every kernel. The launcher runs the two halves side by side."""

from risce.receiver.warm_up import warm_up_estimator, warm_up_rates, warm_up_steering, warm_up_sync
from risce.settings.estimators import METHODS, TRACKER
from risce.settings.surface import uniform_states
from risce.simulation.propagator import warm_up_propagator


def compile_receiver() -> None:
    warm_up_rates()
    warm_up_propagator()
    for wideband in (False, True):
        warm_up_sync(tracking=True, wideband=wideband)
    warm_up_steering(uniform_states(1))


def compile_estimators() -> None:
    for method in (*METHODS, TRACKER):
        warm_up_estimator(method)
