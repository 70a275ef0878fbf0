"""Writing an estimate's channels into its record."""

from typing import Any

from risce._arrays import Array
from risce._compiled import borrowing, compiled
from risce.model.channels import Channels


def store_channels(channels: Channels, arrays: dict[str, Any]) -> None:
    """`arrays` are views of the record, each with a leading axis of subcarriers."""
    arrays["ris_to_bs"][:] = channels.ris_to_bs
    arrays["users_to_ris"][:] = channels.users_to_ris
    arrays["direct"][:] = channels.direct
    if channels.has_cascade:
        arrays["cascade"][:] = channels.cascade
    else:
        fill_cascade(arrays["ris_to_bs"], arrays["users_to_ris"], arrays["cascade"])


@compiled
@borrowing
def fill_cascade(ris_to_bs: Array, users_to_ris: Array, cascade: Array) -> None:
    """As `cascade_of`, whose short last axes make NumPy slow."""
    subcarriers, elements, antennas, users = cascade.shape
    for subcarrier in range(subcarriers):
        for antenna in range(antennas):
            for user in range(users):
                for element in range(elements):
                    through = ris_to_bs[subcarrier, antenna, element] * users_to_ris[subcarrier, element, user]
                    cascade[subcarrier, element, antenna, user] = through
