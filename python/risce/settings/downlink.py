"""The [downlink] table."""

from typing import Annotated, Literal

from pydantic import Field

from risce.settings.table import Real, Table, Whole


class DownlinkSettings(Table):
    """[downlink]: the modem that carries packets to the users."""

    fft_size: Literal[64, 128, 256, 512] = 64
    margin_db: Annotated[Real, Field(ge=-60, le=60)] = 0.0
    queue_bytes: Annotated[Whole, Field(ge=1024, le=2**28)] = 2**18
    test_traffic: bool = False
