"""Measuring each antenna's I/Q image and compression, from what they put between the users' tones."""

from collections.abc import Callable

import numpy as np

from risce._arrays import TINY, Array, power
from risce.sync.arithmetic import noise_ceiling
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL
from risce.sync.reading import straightened
from risce.sync.shapes import FrontEnd

Between = Callable[[Array], Array]
"""Takes all that is really on the air out of windows."""

# Each pass leaves an error of the square of the one before.
_PASSES = 3
# An image or a compression that is weaker than this (-70 dB) does no harm, and may be mere rounding.
_LEAST_POWER = 1e-7
# Phase noise can pass for a little compression, but never explains this share of what lies between the tones.
_LEAST_EXPLAINED = 0.03
# No radio has a stronger image than this (-7 dB). A dead antenna's constant, which is its own mirror, seems to.
_MOST_IMAGE = 0.2
# A larger loss of gain at the mean power is clipping, which a cubic does not undo.
_MOST_COMPRESSION = 0.1


def faultless(antennas: int, is_swapped: bool = False) -> FrontEnd:
    return FrontEnd(is_swapped, np.zeros(antennas, complex), np.zeros(antennas, complex))


def straightened_windows(windows: Array, front_end: FrontEnd) -> Array:
    if not (front_end.is_swapped or front_end.image.any() or front_end.cubic.any()):
        return windows
    slots, antennas, length = windows.shape
    samples = np.ascontiguousarray(windows.transpose(1, 0, 2)).reshape(antennas, -1)
    return np.ascontiguousarray(straightened(samples, front_end).reshape(antennas, slots, length).transpose(1, 0, 2))


def fit_front_end(windows: Array, between: Between, spare: int, is_swapped: bool) -> FrontEnd:
    """From sound `windows` (S, K, T) as they were received, each of which has `spare` dimensions between the tones."""
    front_end = faultless(windows.shape[1], is_swapped)
    has_image = False
    has_cubic = False
    for _ in range(_PASSES):
        samples = straightened_windows(windows, front_end).astype(complex)
        left = between(samples)
        noise = power(left).sum(axis=(0, 2)) / (len(left) * spare) + TINY
        image, image_evidence = _image(samples, left, between)
        cubic, cubic_evidence = _cubic(samples - left, left, between)
        ceiling = noise_ceiling(len(noise))
        if (image_evidence / noise).sum() > ceiling and power(image).max() > _LEAST_POWER:
            has_image = True
        loss = np.abs(cubic) * power(samples).mean(axis=(0, 2))
        is_material = cubic_evidence.sum() > _LEAST_EXPLAINED * power(left).sum() and loss.max() ** 2 > _LEAST_POWER
        if (cubic_evidence / noise).sum() > ceiling and is_material and loss.max() < _MOST_COMPRESSION:
            has_cubic = True
        if not (has_image or has_cubic):
            break
        if has_image:
            front_end = front_end._replace(image=front_end.image + image)
        if has_cubic:
            front_end = front_end._replace(cubic=front_end.cubic + np.where(loss < _MOST_COMPRESSION, cubic, 0))
    return front_end


def _image(samples: Array, left: Array, between: Between) -> tuple[Array, Array]:
    """Each antenna's image, and the energy that it explains."""
    mirror = between(samples.conj())
    # The noise has an image too. It counts twice, and shows the image even where the tones mirror each other.
    size = power(mirror).sum(axis=(0, 2)) + power(left).sum(axis=(0, 2)) + TINY
    size += NEGLIGIBLE_RESIDUAL * power(samples).sum(axis=(0, 2))
    image = (mirror.conj() * left).sum(axis=(0, 2)) / size
    image[power(image) > _MOST_IMAGE] = 0
    return image, power(image) * size


def _cubic(tones: Array, left: Array, between: Between) -> tuple[Array, Array]:
    """Each antenna's cubic term, and the energy that it explains. The fitted `tones` keep noise out of the products."""
    scale = power(tones).mean(axis=(0, 2)) + TINY
    products = between(power(tones) / scale[:, None] * tones)
    size = power(products).sum(axis=(0, 2)) + NEGLIGIBLE_RESIDUAL * power(tones).sum(axis=(0, 2)) + TINY
    loss = -(products.conj() * left).sum(axis=(0, 2)) / size
    return loss / scale, power(loss) * size
