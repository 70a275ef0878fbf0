"""What gr-risce's hierarchical blocks share."""

from collections.abc import Sequence
from typing import Any

from gnuradio import gr
from risce.blocks.base import Block
from risce.blocks.workarounds import free_with_its_owner


class Hierarchy(gr.hier_block2):
    """A hierarchical block whose members' message ports can be made its own."""

    def __init__(self, name: str, input_sizes: Sequence[int], output_sizes: Sequence[int]) -> None:
        gr.hier_block2.__init__(self, name, _signature(input_sizes), _signature(output_sizes))
        self._own_connections: list[tuple[Any, str, Any, str]] = []
        free_with_its_owner(self, self._own_connections)

    def expose_input(self, port: str, member: Block) -> None:
        self.message_port_register_hier_in(port)
        self._connect_own(self, member, port)

    def expose_output(self, port: str, member: Block) -> None:
        self.message_port_register_hier_out(port)
        self._connect_own(member, self, port)

    def _connect_own(self, source: Any, target: Any, port: str) -> None:
        self.msg_connect(source, port, target, port)
        self._own_connections.append((source.to_basic_block(), port, target.to_basic_block(), port))


def sample_sizes(count: int) -> list[int]:
    return [gr.sizeof_gr_complex] * count


def _signature(sizes: Sequence[int]) -> Any:
    return gr.io_signature.makev(len(sizes), len(sizes), list(sizes) or [0])
