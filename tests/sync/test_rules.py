"""Each rule applies just beyond its limit, and not just short of it."""

import numpy as np
import pytest

from risce.model import rules
from risce.model.drops import Drop
from risce.model.quality import FitQuality, SignalQuality

SOUND = SignalQuality(tones_heard=3, users_heard=3, sync_match=1)
CHANGED = SOUND._replace(reference_change=1, least_reference_change=0)
FIT = FitQuality(True, 1e-4, 1e-4, 1e-4, 0, np.inf, np.inf)


def drop_of(quality):
    rejection = rules.first_rejection(
        rules.SIGNAL_RULES if isinstance(quality, SignalQuality) else rules.FIT_RULES, quality
    )
    return rejection and rejection.drop


@pytest.mark.parametrize(
    ("quality", "figure", "kept", "dropped", "before", "cause"),
    [
        (SOUND, "gaps", 0, 1, None, Drop.LOST_SAMPLES),
        (SOUND, "invalid_antennas", 0, 1, None, Drop.NAN),
        (SOUND, "clipped_antennas", 0, 1, None, Drop.CLIPPING),
        (SOUND, "foreign_tones", 0, 1, None, Drop.MISMATCH),
        (SOUND, "users_heard", 1, 0, None, Drop.NO_SIGNAL),
        (SOUND._replace(still_slots=9), "users_heard", 1, 0, None, Drop.STUCK_SURFACE),
        (CHANGED, "still_slots", 0, 1, Drop.MISMATCH, Drop.STUCK_SURFACE),
        (SOUND, "blank_slots", 0, 1, None, Drop.LOST_SAMPLES),
        (CHANGED, "fade", 0.96, 0.98, Drop.MISMATCH, Drop.USER_CHANGED),
        (CHANGED._replace(fade=1), "least_reference_change", 0.11, 0.09, Drop.MISMATCH, Drop.USER_CHANGED),
        (SOUND, "slip", 0.9, 1.1, None, Drop.LOST_SAMPLES),
        (SOUND, "reference_change", 0.09, 0.11, None, Drop.MISMATCH),
        (SOUND, "phase_jump", 0.11, 0.13, None, Drop.LOST_SAMPLES),
        (SOUND, "spoilt_training", 0.39, 0.41, None, Drop.INTERFERENCE),
        (SOUND, "spoilt_check", 7 / 8, 1, None, Drop.INTERFERENCE),
        (SOUND, "drift_error", 0.09, 0.11, None, Drop.USER_CHANGED),
        (SOUND, "noise_gain", 19, 21, None, Drop.INTERFERENCE),
        (SOUND, "incoherence", 0.64, 0.66, None, Drop.MISMATCH),
        (FIT, "tone_spread", 0.24, 0.26, None, Drop.MISMATCH),
        (FIT, "beyond_reach", 0.09, 0.11, None, Drop.MISMATCH),
        (FIT, "check_error", 0.49, 0.51, None, Drop.MISMATCH),
        (FIT._replace(check_error=1), "is_fully_trained", False, True, None, Drop.MISMATCH),
        (FIT._replace(check_error=1), "noise", 0.11, 0.09, None, Drop.MISMATCH),
        (FIT._replace(check_error=1), "doubt", 0.17, 0.16, None, Drop.MISMATCH),
        (FIT._replace(earlier_check_error=0.01), "check_error", 0.09, 0.11, None, Drop.MISMATCH),
        (FIT._replace(earlier_check_error=1e-4), "check_error", 0.009, 0.011, None, Drop.MISMATCH),
        (FIT._replace(earlier_prediction=0.01), "predicted_error", 0.049, 0.051, None, Drop.MISMATCH),
        (FIT._replace(earlier_prediction=1e-4), "predicted_error", 0.0049, 0.0051, None, Drop.MISMATCH),
        (FIT._replace(earlier_prediction=1e-4, noise=0.01), "predicted_error", 0.019, 0.021, None, Drop.MISMATCH),
    ],
)
def test_a_limit(quality, figure, kept, dropped, before, cause):
    assert drop_of(quality._replace(**{figure: kept})) == before
    assert drop_of(quality._replace(**{figure: dropped})) == cause


@pytest.mark.parametrize(
    ("noise", "error", "is_good"), [(0.2, 0.24, True), (0.2, 0.26, False), (1e-3, 0.49, True), (1e-3, 0.51, False)]
)
def test_the_surfaces_own_error_may_be_larger_than_that_of_noise(noise, error, is_good):
    assert rules.trust_in(FIT._replace(noise=noise, check_error=error)).is_good == is_good


def test_sync_and_drift_warnings():
    assert [rules.is_in_sync(SOUND._replace(sync_match=match)) for match in (0.34, 0.36)] == [False, True]
    assert [rules.drift_is_notable(SOUND._replace(drift_error=error), 0) for error in (0.009, 0.011)] == [False, True]
    assert [rules.drift_is_notable(SOUND, step) for step in (0.7, 0.8)] == [False, True]


@pytest.mark.parametrize(("earlier", "blamed"), [(np.inf, "link file"), (1, "link file"), (1e-3, "samples are lost")])
def test_the_link_file_is_not_blamed_once_it_has_fitted(earlier, blamed):
    rejection = rules.first_rejection(rules.FIT_RULES, FIT._replace(check_error=10, earlier_check_error=earlier))
    assert blamed in rejection.diagnosis
