"""Ranks as threads, linked by real sockets."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from qiskit_clbcs.training._local_mesh import LocalMesh


def on_each(work, size):
    with ThreadPoolExecutor(size) as pool:
        return list(pool.map(work, range(size)))


def meshes(size, timeout=60, seen_as=lambda rank, message: message):
    messages, barrier = [None] * size, threading.Barrier(size, timeout=60)

    def connect(rank):
        def gather(message):
            messages[rank] = seen_as(rank, message)
            barrier.wait()
            gathered = list(messages)
            barrier.wait()
            return gathered

        return LocalMesh.connect(rank, gather, timeout)

    return on_each(connect, size)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_overlapping_sums_are_right_and_the_same_on_every_rank(size):
    """The large ones do not fit a socket's buffer."""
    linked, generator = meshes(size), torch.Generator().manual_seed(size)
    shapes = [(3,), (400_000, 2), (0, 2), (700_000,), (1,)]
    inputs = [torch.rand((size, *shape), generator=generator) for shape in shapes]

    def add_up(rank):
        waits = [linked[rank].begin_adding_up(values[rank].clone()) for values in inputs]
        return [wait() for wait in waits]

    for values, first, *others in zip(inputs, *on_each(add_up, size), strict=True):
        assert torch.allclose(first, values.sum(0))
        assert all(torch.equal(first, other) for other in others)


@pytest.mark.parametrize("address", [b"", b"/no/such/folder/rank"])
def test_no_rank_is_linked_if_one_cannot_be_reached(address):
    def seen_as(rank, message):
        return address if rank == 1 and message.endswith(b"rank") else message

    assert meshes(3, seen_as=seen_as) == [None] * 3


def test_a_rank_that_is_silent_or_gone_is_an_error():
    linked = meshes(2, timeout=0.01)
    with pytest.raises(TimeoutError):
        linked[0].begin_adding_up(torch.ones(1))()
    linked = meshes(2)
    wait = linked[0].begin_adding_up(torch.ones(1))
    del linked[1]
    with pytest.raises(ConnectionError):
        wait()
