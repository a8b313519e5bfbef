"""Sums over the ranks of one machine, through Unix sockets.

Gloo hands each message to a thread of its own, which waits about a millisecond for a core when
every core trains. Here the thread that trains also sends and receives.
"""

from __future__ import annotations

import functools
import selectors
import socket
import tempfile
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import torch
from torch import Tensor

# Gives every rank's bytes, in rank order.
Gather = Callable[[bytes], list[bytes]]


@dataclass
class _Link:
    """The connection to one other rank, and what has yet to pass through it, oldest first."""

    connection: socket.socket
    unsent: deque[memoryview] = field(default_factory=deque)
    unfilled: deque[memoryview] = field(default_factory=deque)

    def advance(self) -> None:
        """Send and receive all that can be without waiting."""
        _drain(self.unsent, self.connection.send)
        _drain(self.unfilled, self.connection.recv_into)

    def events(self) -> int:
        writing = selectors.EVENT_WRITE if self.unsent else 0
        return writing | (selectors.EVENT_READ if self.unfilled else 0)

    def backlog(self) -> int:
        return max(len(self.unsent), len(self.unfilled))


class LocalMesh:
    """Every rank is linked to every other. Sums are finished in the order that they were begun."""

    def __init__(self, rank: int, connections: list[socket.socket], timeout: float) -> None:
        self._rank, self._timeout, self._unfinished = rank, timeout, 0
        self._links = [_Link(connection) for connection in connections]
        for connection in connections:
            connection.setblocking(False)
            weakref.finalize(self, connection.close)

    @classmethod
    def connect(cls, rank: int, gather: Gather, timeout: float) -> LocalMesh | None:
        """All ranks call this. It gives None to all unless each can reach each."""
        with ExitStack() as meeting, ExitStack() as unless_linked:
            address, connections = b"", []
            with suppress(OSError, AttributeError):  # Windows has no AF_UNIX.
                # Only this user can enter the folder.
                path = bytes(Path(meeting.enter_context(tempfile.TemporaryDirectory()), "rank"))
                listener = meeting.enter_context(socket.socket(socket.AF_UNIX))
                listener.bind(path)
                listener.listen()
                address = path
            if not all(addresses := gather(address)):
                return None
            with suppress(OSError):  # That rank is on another machine.
                for earlier in addresses[:rank]:
                    connection = unless_linked.enter_context(socket.socket(socket.AF_UNIX))
                    connection.connect(earlier)
                    connection.sendall(bytes([rank]))
                    connections.append(connection)
            if not all(gather(b"linked" if len(connections) == rank else b"")):
                return None
            later = [
                unless_linked.enter_context(listener.accept()[0]) for _ in addresses[rank + 1 :]
            ]
            connections += sorted(later, key=lambda connection: connection.recv(1))
            unless_linked.pop_all()
        return cls(rank, connections, timeout)

    def begin_adding_up(self, values: Tensor) -> Callable[[], Tensor]:
        """Start a sum in place of contiguous values, and return what waits for it."""
        if not values.numel():
            return lambda: values
        parts = [torch.empty_like(values) for _ in self._links]
        for link, part in zip(self._links, parts, strict=True):
            link.unsent.append(values.numpy().data.cast("B"))
            link.unfilled.append(part.numpy().data.cast("B"))
            link.advance()
        self._unfinished += 1
        parts.insert(self._rank, values)  # All add in one order, and so round alike.

        def finish() -> Tensor:
            self._finish_oldest()
            return values.copy_(functools.reduce(torch.add, parts))

        return finish

    def _finish_oldest(self) -> None:
        self._unfinished -= 1
        while True:
            for link in self._links:
                link.advance()
            if all(link.backlog() <= self._unfinished for link in self._links):
                return
            with selectors.PollSelector() as selector:
                for link in filter(_Link.events, self._links):
                    selector.register(link.connection, link.events())
                if not selector.select(self._timeout):
                    raise TimeoutError(f"Another rank was silent for {self._timeout:.0f} s.")


def _drain(messages: deque[memoryview], transfer: Callable[[memoryview], int]) -> None:
    with suppress(BlockingIOError):
        while messages:
            if not (count := transfer(messages[0])):
                raise ConnectionError("Another rank closed its connection.")
            messages[0] = messages[0][count:]
            if not messages[0]:
                messages.popleft()
