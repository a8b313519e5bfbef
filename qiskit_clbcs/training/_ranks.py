"""The other processes of a torch.distributed run."""

from __future__ import annotations

import atexit
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta

import torch
import torch.distributed as dist
from torch import Tensor

from ._local_mesh import LocalMesh

# A closed connection fails at once; this bounds the wait for a rank that froze instead.
_TIMEOUT = timedelta(minutes=10)
_MOST_IN_A_MESH = 4  # Each sends to each, which for more ranks is far more data than gloo's ring.


@dataclass(frozen=True)
class Ranks:
    """This process among those that train together; alone, every exchange returns its input."""

    device: torch.device
    rank: int = 0
    size: int = 1
    mesh: LocalMesh | None = None

    @classmethod
    def join(cls, device: torch.device) -> Ranks:
        """Use the program's process group, or start one under torchrun."""
        if not cls.are_several():
            return cls(device)
        if not dist.is_initialized():
            has_nccl = dist.is_nccl_available() and torch.cuda.is_available()
            dist.init_process_group("cpu:gloo,cuda:nccl" if has_nccl else "gloo", timeout=_TIMEOUT)
            atexit.register(_leave)
        if "cpu:" not in dist.get_backend_config():
            if device.type == "cpu":
                raise ValueError(
                    "This rank trains on the CPU, but the process group has no backend for it. "
                    'Start the group with "cpu:gloo,cuda:nccl", or pass distributed=False.'
                )
            return cls(device, dist.get_rank(), dist.get_world_size())
        # Ranks cannot exchange tensors of different kinds, so one without a card decides for all.
        on_cpu = cls(torch.device("cpu"), dist.get_rank(), dist.get_world_size())
        if any(on_cpu.exchange(int(device.type == "cpu"))):
            return on_cpu._with_mesh()
        return cls(device, on_cpu.rank, on_cpu.size)

    @staticmethod
    def are_several() -> bool:
        """Whether this process has others to train with."""
        if not dist.is_available():
            return False
        if dist.is_initialized():
            return dist.get_world_size() > 1
        size = os.environ.get("WORLD_SIZE", "").strip()
        return size.isdecimal() and int(size) > 1 and {"MASTER_ADDR", "RANK"} <= set(os.environ)

    def share(self, rows: Tensor) -> Tensor:
        """This rank's part of the rows: every `size`-th one, as a view that can be written to."""
        return rows[self.rank :: self.size]

    def add_up(self, values: Tensor) -> Tensor:
        """Sum over the ranks, in place."""
        return self.begin_adding_up(values)()

    def begin_adding_up(self, values: Tensor) -> Callable[[], Tensor]:
        """Start `add_up`, and return what waits for its result. Other work can go on between."""
        if self.size == 1:
            return lambda: values
        with _naming_lost_ranks():
            wait: Callable[[], object]
            if self.mesh is not None:
                wait = self.mesh.begin_adding_up(values)
            else:
                wait = dist.all_reduce(values, async_op=True).wait

        def finish() -> Tensor:
            with _naming_lost_ranks():
                wait()
            return values

        return finish

    def collect(self, rows: Tensor) -> Tensor:
        """The rows of every rank, in rank order."""
        if self.size == 1:
            return rows
        counts = self.exchange(len(rows))
        padded = rows.new_zeros((max(1, *counts), *rows.shape[1:]))
        padded[: len(rows)] = rows
        parts = [torch.empty_like(padded) for _ in counts]
        with _naming_lost_ranks():
            dist.all_gather(parts, padded)
        return torch.cat([part[:count] for part, count in zip(parts, counts, strict=True)])

    def exchange(self, number: int) -> list[int]:
        """One whole number from each rank."""
        if self.size == 1:
            return [number]
        numbers = torch.zeros(self.size, dtype=torch.int64, device=self.device)
        numbers[self.rank] = number
        return self.add_up(numbers).tolist()

    def _with_mesh(self) -> Ranks:
        """With a faster way to add up, if the ranks are few and on one machine."""
        if self.size > _MOST_IN_A_MESH:
            return self

        def gather(message: bytes) -> list[bytes]:
            joined = self.collect(
                torch.tensor(list(message), dtype=torch.uint8, device=self.device)
            )
            return [bytes(part.tolist()) for part in joined.split(self.exchange(len(message)))]

        return replace(self, mesh=LocalMesh.connect(self.rank, gather, _TIMEOUT.total_seconds()))


def _leave() -> None:
    if dist.is_initialized():
        dist.destroy_process_group()


@contextmanager
def _naming_lost_ranks() -> Iterator[None]:
    """Turn the backend's error for a failed exchange into one that says what to do."""
    try:
        yield
    except (RuntimeError, OSError) as error:
        raise RuntimeError(
            "Training lost contact with another rank; its own output has the cause. "
            "Start again with the same checkpoint= to resume."
        ) from error
