"""Bit packing, and the compiled primitives that every CPU kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Words = NDArray[np.uint64]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Letters = NDArray[np.uint8]

ONE = np.uint64(1)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk."""
    # Reassociation lets sums vectorise; infinities and NaN keep their meaning.
    compiled = numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})(function)
    return cast(_Function, compiled)


def _popcount(typing_context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.uint64), emit


popcount: Callable[[Any], int] = intrinsic(_popcount)


@kernel
def lowest_bit(word: np.uint64) -> int:
    """The position of the lowest set bit."""
    return popcount(~word & (word - ONE))


@kernel
def bit_at(words: Words, position: int) -> int:
    """One bit of a packed row."""
    return int((words[position >> 6] >> np.uint64(position & 63)) & ONE)


def pack(bits: NDArray[Any]) -> Words:
    """(rows, width) truth values to (rows, words); column i is bit i % 64 of word i // 64."""
    rows, width = bits.shape
    packed = np.zeros((rows, 8 * max(1, -(-width // 64))), np.uint8)
    packed[:, : -(-width // 8)] = np.packbits(bits, axis=1, bitorder="little")
    return packed.view("<u8")


def unpack(words: Words, width: int) -> Bools:
    """The inverse of `pack`."""
    raw = np.ascontiguousarray(words, "<u8").view(np.uint8)
    return np.unpackbits(raw, axis=1, count=width, bitorder="little").view(np.bool_)


def offsets_of(counts: Ints) -> Ints:
    """Where consecutive runs of these lengths start, with the total at the end."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def positions_in(offsets: Ints, runs: Ints) -> Ints:
    """The positions of all members of the chosen runs, run by run."""
    lengths = offsets[runs + 1] - offsets[runs]
    starts = offsets_of(lengths)
    return np.asarray(np.arange(starts[-1]) + np.repeat(offsets[runs] - starts[:-1], lengths))
