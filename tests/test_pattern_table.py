"""Patterns that are held as a table."""

import tracemalloc

import numpy as np

import risce
from risce._arrays import complex_normal
from risce.model.pattern_table import PatternTable
from risce.receiver.link_estimator import link_estimator


def test_a_table_stands_for_its_array():
    rng = np.random.default_rng(0)
    parts = [complex_normal(rng, values)[rng.integers(values, size=(300, 200))] for values in (2, 255, 300)]
    table = PatternTable.stack([PatternTable.of(part) for part in parts])
    whole = np.vstack(parts)
    matrices = complex_normal(rng, 2, 200, 3)
    assert len(list(table.blocks())) > 1
    np.testing.assert_array_equal(table.whole, whole)
    np.testing.assert_array_equal(table.rows(np.arange(5)).used_values, np.unique(whole[:5]))
    np.testing.assert_allclose(table @ matrices, whole @ matrices)


def test_a_large_link_and_its_estimator_never_hold_the_schedule_as_an_array():
    link_estimator(risce.Link())  # The compiler's memory does not count.
    tracemalloc.start()
    link = risce.Link(surface={"rows": 48, "columns": 48, "bits": 1})
    link_estimator(link)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert link.phi.dtype == complex
    assert peak < link.phi.nbytes / 2
