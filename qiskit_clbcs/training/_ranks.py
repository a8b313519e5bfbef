"""The device, and the other processes of a torch.distributed run."""

from __future__ import annotations

import atexit
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

# A closed connection fails at once; this bounds the wait for a rank that froze instead.
_PATIENCE = timedelta(minutes=10)


def pick_device(name: Any) -> torch.device:
    if name == "auto":
        if not torch.cuda.is_available():
            return torch.device("cpu")
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", torch.cuda.current_device())))
    try:
        device = torch.device(name)
        torch.zeros(1, dtype=torch.float64, device=device).item()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise ValueError(
            f"torch cannot train on device={name!r} here ({str(error).splitlines()[0]}). "
            'Use device="auto" or device="cpu".'
        ) from error
    return device


@dataclass(frozen=True)
class Ranks:
    """This process among those that train together; alone, every exchange returns its input."""

    device: torch.device
    rank: int = 0
    size: int = 1

    @classmethod
    def join(cls, device: torch.device) -> Ranks:
        """Use the program's process group, or start one under torchrun."""
        if not dist.is_available():
            return cls(device)
        if not dist.is_initialized():
            if int(os.environ.get("WORLD_SIZE", "1")) < 2 or "MASTER_ADDR" not in os.environ:
                return cls(device)
            if device.type == "cuda" and device.index is not None:
                torch.cuda.set_device(device)
            dist.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=_PATIENCE)
            atexit.register(_leave)
        return cls(device, dist.get_rank(), dist.get_world_size())

    def share(self, rows: Tensor) -> Tensor:
        """This rank's part of some work."""
        return rows[self.rank :: self.size]

    def add_up(self, values: Tensor) -> Tensor:
        """Sum over the ranks, in place."""
        with _naming_lost_ranks():
            if self.size == 2 and self.device.type == "cpu":
                # A plain swap waits a fraction of the time of gloo's ring.
                other, theirs = 1 - self.rank, torch.empty_like(values)
                for transfer in (dist.irecv(theirs, other), dist.isend(values, other)):
                    assert transfer is not None
                    transfer.wait()
                values += theirs
            elif self.size > 1:
                dist.all_reduce(values)
        return values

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


def _leave() -> None:
    if dist.is_initialized():
        dist.destroy_process_group()


@contextmanager
def _naming_lost_ranks() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise RuntimeError(
            "Training lost contact with another rank; its own output has the cause. "
            "Start again with the same checkpoint= to resume."
        ) from error
