"""When a block that falls behind may skip frames."""

import math

from risce.blocks.base import Block
from risce.blocks.capture_source import capture_source
from risce.blocks.channel_emulator import channel_emulator
from risce.blocks.membership import upstream_of
from risce.radios.testbed import has_real_source

# A radio's buffers hold about this much, so a receiver that is further behind would soon lose samples.
_RADIO_SECONDS = 0.1


def max_delay(block: Block) -> float:
    """The seconds by which a running block may be late. A recording and a simulation wait for it instead."""
    if any(isinstance(each, capture_source | channel_emulator) for each in upstream_of(block)):
        return math.inf
    return block.link.settings.estimator.max_delay or (_RADIO_SECONDS if has_real_source(block.link) else math.inf)
