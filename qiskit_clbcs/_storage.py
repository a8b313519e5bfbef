"""Stored files: a NumPy .npz of plain arrays, with a kind and a format version."""

import math
import os
import tokenize
import uuid
import zipfile
import zlib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 3  # The newest. A file gets the oldest that can say what it holds.
GATES = "basis_gates"  # The arrays of this name are all that version 2 adds.
_OF_VERSION_3 = ("twirl_shots", "factor_shots", "noise_factors")
MAX_BYTES = 32 * 2**30
MAX_COUNT = 2**62  # Stored counts add up to no more, so that their sums cannot overflow.
_MAX_WIDTH = 2**20
_PREFIX = "qiskit-clbcs "

PathLike = str | os.PathLike[str]
Arrays = Mapping[str, NDArray[Any]]
_Stored = TypeVar("_Stored")


def write(path: PathLike, kind: str, arrays: Mapping[str, Any]) -> None:
    """Write whole or not at all: a crash leaves the earlier file as it was."""
    path = Path(path).expanduser()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {path.parent} first.")
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    contents = {"kind": _PREFIX + kind, "format_version": _version_for(arrays), **arrays}
    try:
        with draft.open("wb") as file:
            np.savez(file, allow_pickle=False, **contents)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: PathLike, kind: str, build: Callable[[Arrays], _Stored]) -> _Stored:
    """Check a file and pass its arrays to `build`, whose own failures also mean damage."""
    path = Path(path).expanduser()
    with path.open("rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise _foreign(path, kind)
        try:
            with zipfile.ZipFile(file) as archive, np.errstate(all="ignore"):
                _check_header(path, archive, kind)
                names = [name.removesuffix(".npy") for name in archive.namelist()]
                return build({name: _member(path, archive, name) for name in names})
        except _RefusedError as refusal:
            raise ValueError(str(refusal)) from None
        except (
            zipfile.BadZipFile,
            zlib.error,
            tokenize.TokenError,
            ArithmeticError,
            EOFError,
            OSError,
            LookupError,
            RuntimeError,
            SyntaxError,
            TypeError,
            ValueError,
        ) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{path} is truncated or damaged ({cause}). Copy or save it again."
            ) from error


def array(arrays: Arrays, name: str, dtype: Any, shape: tuple[int | None, ...]) -> NDArray[Any]:
    """A stored array of this type and shape, where None stands for any length."""
    found = arrays[name]
    fits = found.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, found.shape, strict=True)
    )
    if not fits or not _is_stored_as(found.dtype, np.dtype(dtype)):
        raise ValueError(f"{name} has type {found.dtype} and shape {found.shape}")
    return found.astype(dtype, copy=False)


def check_range(name: str, values: NDArray[Any], least: float, most: float) -> None:
    """Refuse stored values outside these bounds, and NaN."""
    if values.size and not least <= values.min().item() <= values.max().item() <= most:
        raise ValueError(f"{name} must lie between {least} and {most}")


def finite(arrays: Arrays, name: str, shape: tuple[int | None, ...]) -> NDArray[np.float64]:
    """A stored array of real numbers, none of them NaN or infinite."""
    found = array(arrays, name, float, shape)
    if not np.isfinite(found).all():
        raise ValueError(f"{name} has a value that is not finite")
    return found


def qubits(arrays: Arrays) -> tuple[NDArray[np.int64], int]:
    """The measured qubits, and the width of the circuit."""
    width = array(arrays, "num_qubits", np.int64, ())
    check_range("num_qubits", width, 0, _MAX_WIDTH)
    measured = array(arrays, "qubits", np.int64, (None,))
    check_range("qubits", measured, 0, int(width) - 1)
    if (np.diff(measured) <= 0).any():
        raise ValueError("the qubits are not in rising order")
    return measured, int(width)


def section(arrays: Arrays, prefix: str) -> Arrays:
    """The arrays whose names start with this prefix, without it."""
    return {name[len(prefix) :]: one for name, one in arrays.items() if name.startswith(prefix)}


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {prefix + name: one for name, one in arrays.items()}


class _RefusedError(Exception):
    """A file that is turned down for a known reason, rather than damaged."""


def _version_for(names: Collection[str]) -> int:
    if any(name.endswith(_OF_VERSION_3) for name in names):
        return 3
    return 2 if any(name.endswith(GATES) for name in names) else 1


def _is_stored_as(found: np.dtype[Any], wanted: np.dtype[Any]) -> bool:
    """Any byte order will do. Another width means that values were cut, or would be now."""
    if found.kind != wanted.kind:
        return False
    if found.kind == "i":
        return found.itemsize >= min(4, wanted.itemsize)  # SciPy and Windows choose 32 bits.
    return found.kind in "SU" or found.itemsize == wanted.itemsize


def _foreign(path: Path, kind: str) -> ValueError:
    return ValueError(f"{path} is not a qiskit-clbcs file. Pass a file that a {kind}'s save wrote.")


def _check_header(path: Path, archive: zipfile.ZipFile, kind: str) -> None:
    if not {"kind.npy", "format_version.npy"} <= set(archive.namelist()):
        raise _RefusedError(_foreign(path, kind))
    _check_size(path, sum(member.file_size for member in archive.infolist()))
    found = str(_member(path, archive, "kind"))
    if not found.startswith(_PREFIX):
        raise _RefusedError(_foreign(path, kind))
    header = {"format_version": _member(path, archive, "format_version")}
    version = int(array(header, "format_version", np.int64, ()))
    if version < 1:
        raise ValueError(f"no release writes format version {version}")
    needed = _version_for([name.removesuffix(".npy") for name in archive.namelist()])
    if version > FORMAT_VERSION:
        raise _RefusedError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads. Upgrade qiskit-clbcs."
        )
    if found != _PREFIX + kind:
        raise _RefusedError(
            f"{path} is a file of kind '{found.removeprefix(_PREFIX)}', not '{kind}'. "
            "Load it with the class that saved it."
        )
    if version != needed:  # Without its gates or its twirls, a file would give wrong values.
        raise ValueError(f"its arrays are those of format version {needed}, not {version}")


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise _RefusedError(
            f"{path} is too large: it claims {size / 2**30:,.0f} GiB of arrays, and the limit is "
            f"{MAX_BYTES // 2**30} GiB. Check that it is the right file."
        )


def _member(path: Path, archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    entry = archive.getinfo(f"{name}.npy")
    with archive.open(entry) as member:
        # NumPy allocates what the header claims, so hold the claim against the file first.
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} has an unknown header")
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        claimed = math.prod(shape) * dtype.itemsize
        _check_size(path, claimed)
        if claimed > entry.file_size:
            raise ValueError(f"{name} is shorter than its header says")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
