from types import SimpleNamespace

import numpy as np
import pytest

from risce.reporting.reports import Report


def line(frame, **changes):
    rates = {"mrt": 5.0, "zf": 10.0, "mmse": 11.0}
    fields = {"frame": frame, "count": 1, "good": True, "dropped": None, "snr_db": 12.5, "gain_db": 9.0}
    fields |= {"nmse_db": -30.0, "check_nmse_db": -29.0, "predicted_nmse_db": -31.0, "crb_db": -32.0}
    fields |= {"frequency_offset_hz": [40.0, None], "sum_rate": rates, "perfect_rate": rates, "random_rate": rates}
    return Report("metrics", fields | changes)


def status(**changes):
    fields = {"locked": True, "advice": None, "frames": 100, "flagged": 0, "dropped": {}, "frame_rate": 50.0}
    fields |= {"antennas": 4, "users": 2, "surface_shape": [2, 3], "method": "als", "precoder": "zf"}
    return Report("status", fields | changes)


def downlink(users):
    symbols = np.arange(users)[:, None] * np.full(8, 0.01j)
    return Report("downlink", {"precoder": "zf", "sinr_db": list(range(users))}, {"symbols": symbols})


@pytest.fixture(scope="session")
def make():
    """Reports whose fields are written out here, apart from the code that makes real ones."""
    return SimpleNamespace(line=line, status=status, downlink=downlink)
