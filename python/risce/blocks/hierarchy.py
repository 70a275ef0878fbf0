"""Hierarchical blocks that can be freed."""

import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from gnuradio import gr
from risce.blocks.base import Block


class Hierarchy(gr.hier_block2):
    """A message port makes a hierarchical block refer to itself, and GNU Radio would then never free its
    buffers. This one undoes those connections once neither the user nor a running member needs it.
    """

    def __init__(self, name: str, input_sizes: Sequence[int], output_sizes: Sequence[int]) -> None:
        gr.hier_block2.__init__(self, name, _signature(input_sizes), _signature(output_sizes))
        self._own_connections: list[tuple[Any, str, Any, str]] = []
        weakref.finalize(self, _disconnect, self._impl, self._own_connections).atexit = False

    def expose_input(self, port: str, member: Block) -> None:
        self.message_port_register_hier_in(port)
        self._connect_own(member, (self, port, member, port))

    def expose_output(self, port: str, member: Block) -> None:
        self.message_port_register_hier_out(port)
        self._connect_own(member, (member, port, self, port))

    def _connect_own(self, member: Block, connection: tuple[Any, str, Any, str]) -> None:
        source, source_port, target, target_port = connection
        self.msg_connect(*connection)
        self._own_connections.append((source.to_basic_block(), source_port, target.to_basic_block(), target_port))
        member.owner = self


def _signature(sizes: Sequence[int]) -> Any:
    return gr.io_signature.makev(len(sizes), len(sizes), list(sizes) or [0])


def _disconnect(block: Any, connections: list[tuple[Any, str, Any, str]]) -> None:
    while connections:
        # The connection is gone by the time GNU Radio complains that an input has no subscribers.
        with suppress(RuntimeError, ValueError):
            block.primitive_msg_disconnect(*connections.pop())
    block.disconnect_all()
