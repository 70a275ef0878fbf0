"""Saved patterns are what `surface set` reads."""

from types import SimpleNamespace

import numpy as np
import pytest

from risce._errors import RisceError
from risce.settings.surface import SurfaceSettings
from risce.surfaces.patterns import read_pattern, write_pattern
from risce.surfaces.wiring import Wiring


@pytest.mark.parametrize(("name", "bits"), [("p.csv", 1), ("p.txt", 4), ("p.HEX", 1), ("p.NPY", 2)])
@pytest.mark.parametrize("wiring", [{}, {"order": "snake", "group": (2, 1), "dead": [(1, 2)]}, {"columns": 1}])
def test_a_saved_pattern_reads_back(tmp_path, name, bits, wiring):
    settings = SurfaceSettings(**{"rows": 6, "columns": 3, "bits": bits} | wiring)
    pattern = np.random.default_rng(0).choice(settings.coefficients(), settings.elements)
    write_pattern(tmp_path / name, pattern, settings, False)
    surface = SimpleNamespace(shape=(settings.rows, settings.columns), bits=bits)
    assert np.array_equal(read_pattern(tmp_path / name, surface, settings), Wiring(settings).to_device(pattern))
    with pytest.raises(RisceError, match="--force"):
        write_pattern(tmp_path / name, pattern, settings, False)


@pytest.mark.parametrize(("name", "bits", "words"), [("p.hex", None, "one-bit"), ("p.hex", 2, "one-bit")])
def test_patterns_that_no_file_can_hold(tmp_path, name, bits, words):
    with pytest.raises(RisceError, match=words):
        write_pattern(tmp_path / name, np.ones(64), SurfaceSettings(bits=bits), False)
