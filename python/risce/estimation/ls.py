"""The baseline that assumes no structure."""

from risce._words import counted
from risce.estimation.identifiability import require_patterns
from risce.estimation.lskrf import Lskrf


class Ls(Lskrf):
    """Least squares for each of the cascade's N K M entries. The hops are LSKRF's."""

    method = "ls"
    _keeps_rank_one = False

    def _require_enough_patterns(self) -> None:
        training = self._training
        smallest = training.elements + training.direct_patterns
        require_patterns(training, smallest, f"an unstructured channel of {counted(training.elements, 'element')}")
