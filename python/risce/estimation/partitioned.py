"""The paper's partitioning: estimate one sub-surface at a time."""

from collections.abc import Callable

import numpy as np

from risce._arrays import Array, power
from risce._errors import RisceError
from risce.estimation.base import Estimator, Options
from risce.estimation.identifiability import require_counts
from risce.estimation.training import Training
from risce.model.estimate import Estimate

# A coefficient that moves by less than this share of the largest holds still, apart from rounding.
_STILL = 1e-9


class Partitioned(Estimator):
    """Each sub-surface of `size` elements has an equal run of the patterns, in order.

    The other elements go on reflecting during that run. They hold still, and are fitted as a direct path.
    """

    def __init__(
        self,
        training: Training,
        antennas: int,
        users: int,
        size: int,
        prepare: Callable[[Training], Estimator],
    ) -> None:
        super().__init__(training, antennas, users, Options())
        require_counts(partition=size)
        if training.elements % size or training.patterns % (training.elements // size):
            raise RisceError(
                f"partition must divide the {training.elements} elements into equal sub-surfaces, and their "
                f"number must divide the {training.patterns} patterns; {size} does not"
            )
        self._parts: list[Estimator] = []
        for part, run in enumerate(np.split(training.phi, training.elements // size)):
            own = slice(part * size, (part + 1) * size)
            others_movement = np.delete(run - run[0], own, axis=1)
            if np.abs(others_movement).max(initial=0) > _STILL * np.abs(run).max():
                raise RisceError(f"other elements switch while sub-surface {part} is trained; hold them still")
            self._parts.append(prepare(Training(run[:, own], direct_path=True)))
        self.method = self._parts[0].method

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        runs = np.split(z, len(self._parts))
        parts = [part(run, noise_var=noise_var) for part, run in zip(self._parts, runs, strict=True)]
        ris_to_bs = np.hstack([part.ris_to_bs for part in parts])
        users_to_ris = np.vstack([part.users_to_ris for part in parts])
        energies = [power(part.cascade).sum() for part in parts]
        # Not every method's cascade is the product of its hops.
        cascade = np.concatenate([part.cascade for part in parts])
        return Estimate(
            ris_to_bs,
            users_to_ris,
            direct=self._training.direct(z, cascade),
            noise_var=float(np.mean([part.noise_var for part in parts])),
            predicted_nmse=float(np.average([part.predicted_nmse for part in parts], weights=energies)),
            iterations=max(part.iterations for part in parts),
            converged=all(part.converged for part in parts),
            method=self.method,
            _cascade=cascade,
        )
