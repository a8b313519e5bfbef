"""Finds the folder of a run within a checkpoint, by what the run asks for."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ... import _storage
from ...execution import Host, Journal
from ...paulis import Floats
from .._cache import Cache
from .._options import CLBCSOptions, resilience_of
from .._pubs import Pub
from ._identity import coarse, numbers_of, run_key
from ._released_key import released_key

# Folders of the first release have no such mark, and their key covers less of a run.
_FULL_KEY = "f"


class Checkpoints:
    """Equal runs of one estimator are numbered, so that each gets shots of its own."""

    def __init__(self) -> None:
        self._finished: set[Path | None] = set()

    @contextmanager
    def open(
        self, pubs: list[Pub], options: CLBCSOptions, host: Host, cache: Cache, settings: str
    ) -> Iterator[tuple[Journal, list[Pub]]]:
        """The run's folder, and its pubs as that folder batches them.

        A run that fails keeps its number, so that making it again resumes it.
        """
        if options.checkpoint is None:
            yield Journal(None), pubs
            return
        root = Path(options.checkpoint).expanduser().absolute()
        key, numbers = run_key(pubs, options, host, cache, settings), numbers_of(pubs)
        journal, as_stored = next(
            (journal, as_stored)
            for journal, as_stored in _folders(root, key, pubs, options, host)
            if journal.folder not in self._finished and _is_free_for(journal, key, numbers)
        )
        yield journal, as_stored
        self._finished.add(journal.folder)
        if not journal.has_checksums:
            # From now on it answers for this run alone. A read-only copy still replays.
            with suppress(OSError):
                journal.write("request", lambda: {"numbers": numbers, "key": key})


def check_writable(options: CLBCSOptions) -> None:
    if options.checkpoint is None:
        return
    folder = Path(options.checkpoint).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"The checkpoint {folder} cannot be written ({error.strerror}). Choose another folder."
        ) from error


def _folders(
    root: Path, key: str, pubs: list[Pub], options: CLBCSOptions, host: Host
) -> Iterator[tuple[Journal, list[Pub]]]:
    """Those that the first release wrote for such a run, and then ours without end."""
    could_be_released = not options.entangling_depth and not resilience_of(options).mitigates_gates
    if could_be_released and any(root.glob(f"run-{'?' * len(key)}-[0-9]*")):
        yield from _released_folders(root, pubs, options, host)
    for number in itertools.count():
        yield Journal(root / f"run-{_FULL_KEY}{key}-{number}", key), pubs


def _released_folders(
    root: Path, pubs: list[Pub], options: CLBCSOptions, host: Host
) -> Iterator[tuple[Journal, list[Pub]]]:
    try:
        key, simulated = released_key(pubs, options, host)
    except Exception:
        return  # That release failed on these circuits in the same way, and stored nothing.
    pairs = list(zip(pubs, simulated, strict=True))
    if any(was and not pub.simulated for pub, was in pairs):
        return  # It took a shortcut that does not hold here, and a simulation costs nothing.
    as_stored = [replace(pub, simulated=was) for pub, was in pairs]
    for folder in sorted(root.glob(f"run-{key}-*"), key=lambda one: (len(one.name), one.name)):
        yield Journal(folder), as_stored


def _is_free_for(journal: Journal, key: str, numbers: Floats) -> bool:
    """Whether the folder is this run's. An empty one becomes so."""
    if not journal.path("request").exists():
        if journal.holds("batch-*"):
            raise ValueError(
                f"{journal.path('request')} is missing from the checkpoint. Restore it, or delete "
                f"{journal.folder} to measure that run again."
            )
        journal.write_once("request", lambda: {"numbers": numbers})
    return bool(journal.read("request", partial(_asks_for, key=key, numbers=numbers)))


def _asks_for(arrays: _storage.Arrays, key: str, numbers: Floats) -> bool:
    """A Hamiltonian that is built again may differ in its last digits, and is still the same."""
    stored = _storage.array(arrays, "numbers", float, numbers.shape)
    if arrays["numbers"].itemsize != 8 or not np.array_equal(coarse(stored), coarse(numbers)):
        raise ValueError("its numbers are not those that its folder is named for")
    owner = str(_storage.array(arrays, "key", str, ())) if "key" in arrays else key
    return owner == key and bool(np.allclose(stored, numbers, rtol=0, atol=1e-10))
