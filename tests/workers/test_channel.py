import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from workers.channel import Channel, Message

pytestmark = pytest.mark.no_solver


@pytest.fixture
def ends():
    one, other = (Channel(end.detach()) for end in socket.socketpair())
    with closing(one), closing(other):
        yield one, other


def test_held_messages_go_out_with_the_next_in_their_order(ends):
    one, other = ends
    one.send(Message.POINT, b"1", hold=True)
    one.send(Message.STOPPING, hold=True)
    assert not other.ready()
    one.send(Message.SOLVED, b"2")
    received = [other.receive() for _ in range(3) if other.ready()]
    assert received == [(Message.POINT, b"1"), (Message.STOPPING, b""), (Message.SOLVED, b"2")]
    assert not other.ready()


def test_nothing_is_held_while_its_sender_waits_for_a_large_answer(ends):
    one, other = ends
    chunk = bytes(range(256)) * 20_000
    with ThreadPoolExecutor(1) as thread:
        thread.submit(lambda: other.receive() and other.send(Message.CHUNK, chunk, hold=True))
        one.send(Message.BEGUN, hold=True)
        assert one.receive() == (Message.CHUNK, chunk)


def test_last_words_are_read_before_the_end(ends):
    one, other = ends
    other.send(Message.CANCEL, hold=True)
    one.send(Message.DEVICE_FAILED, b"why")
    one.close()
    assert other.receive() == (Message.DEVICE_FAILED, b"why")
    with pytest.raises(EOFError):
        other.receive()
