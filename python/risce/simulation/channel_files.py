"""Channels from a file: flat ones, paths with delays, or responses across a band."""

import numpy as np

from risce._arrays import Array, complex_array
from risce._errors import RisceError
from risce._files import read_arrays
from risce._words import counted
from risce.link import Link
from risce.model.channels import PATHS
from risce.settings.simulation import MAX_DELAY_SAMPLES
from risce.simulation.path_fit import fit_paths
from risce.simulation.paths import Paths, flat_paths

_AXES = {"ris_to_bs": "antennas, elements", "users_to_ris": "elements, users", "direct": "antennas, users"}
# A band that ends on the last pilot still covers it when its frequencies were saved in single precision.
_EDGE_TOLERANCE = 1e-6


def read_channels(link: Link, rng: np.random.Generator) -> tuple[Paths, Paths, Paths | None]:
    """The file's ris_to_bs, users_to_ris and direct path, for the link's antennas and users."""
    try:
        file = _ChannelFile(link, rng)
        ris_to_bs = file.paths("ris_to_bs")
        users_to_ris = file.paths("users_to_ris")
        direct = file.paths("direct") if "direct" in file.hops else None
    except RisceError as error:
        raise RisceError(f"simulation.channel: {error}") from None
    return ris_to_bs, users_to_ris, direct


class _ChannelFile:
    """The arrays of `simulation.channel`, checked against the link and against each other."""

    def __init__(self, link: Link, rng: np.random.Generator) -> None:
        self._link = link
        path = link.settings.simulation.channel
        arrays = read_arrays(path, with_fields=True)
        self._path = path
        self._arrays = arrays
        if not {"ris_to_bs", "users_to_ris"} <= set(arrays):
            raise RisceError(f"{path} needs arrays named ris_to_bs and users_to_ris, but has {', '.join(arrays)}")
        if "frequencies_hz" in arrays and {"delays", *(f"{name}_delays" for name in PATHS)} & set(arrays):
            raise RisceError(f"{path} has both frequencies_hz and delays; keep the one that its first axis means")
        self.hops = {name: _hop(name, arrays[name]) for name in PATHS if name in arrays}
        self._undo_transposes()
        self._check_shapes()
        self._available = self.hops["users_to_ris"].shape[-1]
        self._users = _chosen_users(link, self._available, rng)

    def paths(self, name: str) -> Paths:
        values = self.hops[name]
        if name != "users_to_ris":
            values = values[..., : self._link.antennas, :]
        if name != "ris_to_bs":
            values = values[..., self._users]
        if values.ndim == 2:
            return flat_paths(values)
        if "frequencies_hz" in self._arrays:
            return fit_paths(name, values, self._frequencies(name), self._link.sample_rate)
        return Paths(values, self._delays(name))

    def _undo_transposes(self) -> None:
        """Turn the flat arrays whose shapes leave no doubt. With three axes, no order can be told from another."""
        elements = self._link.elements
        hops = self.hops
        first = hops["ris_to_bs"].shape
        second = hops["users_to_ris"].shape
        if first[-1] == second[-2] >= elements:
            turned = []  # They fit each other as they are, if perhaps on a larger surface.
        else:
            is_transposed = {
                "ris_to_bs": len(first) == 2 and first[0] == elements != first[1],
                "users_to_ris": len(second) == 2 and second[1] == elements != second[0],
            }
            turned = [name for name in is_transposed if is_transposed[name]]
        for name in turned:
            hops[name] = hops[name].T.copy()
        if len(turned) == 1:
            self._refuse_squares(turned[0])
        if "direct" in hops:
            antennas = hops["ris_to_bs"].shape[-2]
            users = hops["users_to_ris"].shape[-1]
            # A square one follows the other two.
            if hops["direct"].shape == (users, antennas) and (antennas != users or turned):
                hops["direct"] = hops["direct"].T.copy()

    def _refuse_squares(self, turned: str) -> None:
        for name, values in self.hops.items():
            if values.ndim == 2 and values.shape[0] == values.shape[1] > 1:
                raise RisceError(
                    f"{turned} in {self._path} is transposed, and {name} is square, so it may be too; "
                    f"save {turned} as ({_AXES[turned]}) and {name} as ({_AXES[name]})"
                )

    def _check_shapes(self) -> None:
        link = self._link
        path = self._path
        first = self.hops["ris_to_bs"].shape
        second = self.hops["users_to_ris"].shape
        if not first[-1] == second[-2] == link.elements:
            hint = ", with paths or frequencies as the first axis" if max(len(first), len(second)) > 2 else ""
            raise RisceError(
                f"{path} has ris_to_bs {first} and users_to_ris {second}, but surface.rows and "
                f"surface.columns give {link.elements} elements; make them agree as "
                f"({_AXES['ris_to_bs']}) and ({_AXES['users_to_ris']}){hint}"
            )
        antennas = first[-2]
        users = second[-1]
        if antennas < link.antennas or users < link.users:
            raise RisceError(
                f"{path} has {counted(antennas, 'antenna')} and {counted(users, 'user')}; "
                "lower antennas or users to fit"
            )
        if "direct" in self.hops and (shape := self.hops["direct"].shape)[-2:] != (antennas, users):
            raise RisceError(f"direct in {path} must have shape {(*shape[:-2], antennas, users)}, not {shape}")

    def _delays(self, name: str) -> Array:
        """(paths, 1) or (paths, M), in seconds."""
        count = len(self.hops[name])
        sample_rate = self._link.sample_rate
        key = next((key for key in (f"{name}_delays", "delays") if key in self._arrays), None)
        delays = np.arange(count) / sample_rate if key is None else self._real(key)
        is_for_each_user = name != "ris_to_bs" and delays.shape == (count, self._available)
        if not is_for_each_user and not _is_vector(delays, count):
            shapes = f"({count},)" if name == "ris_to_bs" else f"({count},) or ({count}, {self._available})"
            raise RisceError(
                f"{key} in {self._path} has shape {delays.shape}, but {name} has {count} paths; "
                f"give {name}_delays of shape {shapes}"
            )
        delays = delays[:, self._users] if is_for_each_user else delays.reshape(count, 1)
        longest = MAX_DELAY_SAMPLES / sample_rate
        if delays.min() < 0 or delays.max() > longest:
            raise RisceError(
                f"{name} in {self._path} has delays from {delays.min():.3g} to {delays.max():.3g} s; "
                f"give them in seconds, from 0 to {longest:.3g} ({MAX_DELAY_SAMPLES} samples)"
            )
        return delays

    def _frequencies(self, name: str) -> Array:
        link = self._link
        frequencies = self._real("frequencies_hz")
        count = len(self.hops[name])
        if not _is_vector(frequencies, count) or len(np.unique(frequencies)) < count:
            raise RisceError(
                f"frequencies_hz in {self._path} has shape {frequencies.shape}, and {name} has "
                f"{self.hops[name].shape}; give {count} different frequencies, one for each entry of its first axis"
            )
        needed = np.append(link.tones_hz, 0)
        slack = _EDGE_TOLERANCE * link.sample_rate
        if frequencies.min() > needed.min() + slack or frequencies.max() < needed.max() - slack:
            raise RisceError(
                f"frequencies_hz in {self._path} covers {frequencies.min():.6g} to {frequencies.max():.6g} Hz, but "
                f"the pilots need {needed.min():.6g} to {needed.max():.6g}; "
                "give offsets from the carrier over that band, or lower sample_rate"
            )
        return frequencies.ravel()

    def _real(self, key: str) -> Array:
        values = self._arrays[key]
        if not np.isfinite(values).all() or values.imag.any():
            raise RisceError(f"{key} in {self._path} must be real and finite; replace the other values")
        return values.real.astype(float)


def _hop(name: str, values: Array) -> Array:
    leading = "paths or frequencies, " if values.ndim > 2 else ""
    return complex_array(name, values, leading + _AXES[name])


def _is_vector(values: Array, length: int) -> bool:
    """MATLAB saves a vector as a row or a column."""
    return values.size == length == max(values.shape, default=1)


def _chosen_users(link: Link, available: int, rng: np.random.Generator) -> Array:
    """Which of a file's `available` users the link has."""
    simulation = link.settings.simulation
    if simulation.file_users is None:
        return np.sort(rng.choice(available, link.users, replace=False))
    if max(simulation.file_users) >= available:
        raise RisceError(f"simulation.file_users must count from 0 to {available - 1} for {simulation.channel}")
    return np.array(simulation.file_users)
