"""A folder in which a run writes each plan, job id and outcome as it arises."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .. import _storage

_Entry = TypeVar("_Entry")


@dataclass(frozen=True)
class Journal:
    """Without a folder, nothing is written and nothing is found."""

    folder: Path | None

    def within(self, name: str) -> Journal:
        return self if self.folder is None else Journal(self.folder / name)

    def write(self, name: str, arrays: Callable[[], Mapping[str, Any]]) -> None:
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)
            _storage.write(self.folder / f"{name}.npz", "checkpoint", arrays())

    def read(self, name: str, build: Callable[[_storage.Arrays], _Entry]) -> _Entry | None:
        if self.folder is None or not (path := self.folder / f"{name}.npz").exists():
            return None
        return _storage.read(path, "checkpoint", build)
