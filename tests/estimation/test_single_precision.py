"""complex64 frames, which go to the kernel as they come."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import risce
from risce._arrays import complex_normal, power
from risce.waveform.schedules import dft_rows

# The compiled matched filter on orthogonal and on few patterns, and the FFT.
SIZES = (3, 2, 8, 9), (6, 5, 12, 10), (3, 2, 128, 129)


def frame_of(antennas, users, elements, patterns, noise=0.1, direct=1.0):
    rng = np.random.default_rng(0)
    phi = dft_rows(patterns, elements, direct_path=True)
    z = (complex_normal(rng, antennas, elements) * phi[:, None]) @ complex_normal(rng, elements, users)
    z += direct * complex_normal(rng, antennas, users) + noise * complex_normal(rng, *z.shape)
    return z.astype(np.complex64), phi


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("method", ["als", "vamp", "lskrf"])
@pytest.mark.parametrize(
    ("noise", "direct", "scale"), [(0.1, 1, 1), (1e-4, 1, 1), (0.1, 1e3, 1), (1, 1, 1e-25), (1, 1, 1e25)]
)
def test_the_estimate_is_that_of_the_same_values_in_double_precision(size, method, noise, direct, scale):
    z, phi = frame_of(*size, noise, direct)
    z *= np.float32(scale)
    estimator = risce.make_estimator(phi, *size[:2], method, direct_path=True)
    single = estimator(z)
    double = estimator(z.astype(complex))
    assert power(single.cascade - double.cascade).sum() < 1e-3 * double.predicted_nmse * power(double.cascade).sum()
    assert single.predicted_nmse == pytest.approx(double.predicted_nmse, rel=0.02)
    np.testing.assert_allclose(single.direct, double.direct, rtol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_bad_values_are_refused(size, value):
    z, phi = frame_of(*size)
    z[-1, -1, -1] = value
    with pytest.raises(risce.RisceError, match="z contains NaN or infinity"):
        risce.estimate(z, phi, direct_path=True)


def test_any_layout_is_read_alike():
    z, phi = frame_of(*SIZES[0])
    estimator = risce.make_estimator(phi, *SIZES[0][:2], direct_path=True)
    read_only = np.frombuffer(z.tobytes(), z.dtype).reshape(z.shape)
    for given in np.asfortranarray(z), np.repeat(z, 2, axis=2)[..., ::2], read_only, z.astype(">c8"):
        np.testing.assert_allclose(estimator(given).cascade, estimator(z).cascade, rtol=1e-4)
    with pytest.raises(risce.RisceError, match="z must have shape"):
        estimator(z[1:])


def test_no_copy_in_double_precision_is_made():
    z, phi = frame_of(16, 16, 8, 400)
    estimator = risce.make_estimator(phi, 16, 16, direct_path=True)
    tracemalloc.start()
    estimator(z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * z.nbytes


@pytest.mark.parametrize("size", SIZES)
def test_frames_leave_no_trace_in_an_estimator_that_threads_share(size):
    frames = [frame_of(*size, noise=noise)[0] for noise in (1e-4, 0.1, 0.3, 1.0)]
    spoilt, phi = frame_of(*size)
    spoilt[-1, -1, -1] = np.nan
    expected = [risce.estimate(z, phi, direct_path=True).cascade for z in frames]
    estimator = risce.make_estimator(phi, *size[:2], direct_path=True)
    with pytest.raises(risce.RisceError):
        estimator(spoilt)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(estimator, frames * 100))
    np.testing.assert_array_equal([each.cascade for each in found], expected * 100)
