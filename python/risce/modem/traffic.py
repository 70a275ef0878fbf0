"""Test packets, for a link that has no others to carry."""

from risce.modem.grid import random_bytes
from risce.modem.packets import PacketQueue

PACKET_BYTES = 1000
"""Those of a test packet, and of a piece of a file."""
_TEST_PACKET = random_bytes("test packet", PACKET_BYTES).tobytes()


def fill_with_test_packets(user: int, queue: PacketQueue) -> None:
    while queue.has_room(PACKET_BYTES):
        queue.add(_TEST_PACKET)
