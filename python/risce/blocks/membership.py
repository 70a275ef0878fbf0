"""Which blocks make up a flowgraph. A top block or hierarchical block carries that list, and all state shared in it."""

import weakref
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import gr
from risce._errors import RisceError

_MEMBERS = "_risce_members"
_CONTAINER = "_risce_container"


class Members:
    """The blocks that were connected within one container, which keeps them alive."""

    def __init__(self) -> None:
        self.blocks: dict[int, Any] = {}
        self.disconnected: set[int] = set()
        """Those that have lost a connection, and so may have left."""
        self.failures: list[RisceError] = []
        """In a top block: the errors that its blocks have met."""
        self.core: int | None = None
        """In a top block: the one that its blocks share."""
        self.on_end: list[Callable[[], None]] = []
        """In a top block: each is called when a block fails, or a link monitor has had its last frame."""


def members_of(container: Any) -> Members | None:
    # Not getattr, which GNU Radio passes on to the C++ object.
    return getattr(container, "__dict__", {}).get(_MEMBERS)


def add_members(container: Any) -> Members:
    return vars(container).setdefault(_MEMBERS, Members())


def add_member(container: Any, block: Any) -> None:
    add_members(container).blocks[id(block)] = block
    if hasattr(block, "__dict__"):
        vars(block)[_CONTAINER] = weakref.ref(container)


def outermost(block: Any) -> Any:
    """The top block, once `block` is connected all the way up to one."""
    while (reference := vars(block).get(_CONTAINER)) and (container := reference()) is not None:
        block = container
    return block


def blocks_in(container: Any) -> Iterator[Any]:
    """The plain blocks, at any depth. Of other modules' blocks, these are only the readers of gr-risce's messages."""
    if members := members_of(container):
        for block in list(members.blocks.values()):
            yield from blocks_in(block)
    elif not isinstance(container, gr.hier_block2):
        yield container


def upstream_of(block: Any) -> Iterator[Any]:
    """The known blocks that feed a running block's first input, nearest first."""
    top = outermost(block)
    if not isinstance(top, gr.top_block):
        return
    known = {other.alias(): other for other in blocks_in(top)}
    feeders = {reader: writer for writer, reader in _edges(top.edge_list())}
    alias = block.alias()
    while (writer := feeders.pop(f"{alias}:0", None)) is not None:
        alias = writer.rpartition(":")[0]
        if alias in known:
            yield known[alias]


def forget_departed(top: Any) -> None:
    """Let go of the blocks that a running flowgraph has disconnected for good."""
    ends = (end for edge in _edges(top.edge_list() + top.msg_edge_list()) for end in edge)
    _keep_only(top, {end.rpartition(":")[0] for end in ends})


def _keep_only(container: Any, aliases: set[str]) -> None:
    if not (members := members_of(container)):
        return
    for key, block in list(members.blocks.items()):
        if key in members.disconnected and not any(each.alias() in aliases for each in blocks_in(block)):
            members.blocks.pop(key, None)
            members.disconnected.discard(key)
        else:
            _keep_only(block, aliases)


def _edges(listing: str) -> list[list[str]]:
    """GNU Radio lists each connection as "alias:port->alias:port"."""
    return [line.split("->", 1) for line in listing.splitlines() if "->" in line]
