"""Whole numbers in given proportions."""

import numpy as np

from .paulis import Bools, Floats, Ints


def scaled_to(total: float, amounts: Floats | Ints, least: Bools | Ints) -> Floats:
    """Scale the amounts to this total, but give each its least. True stands for 1.

    Those raised leave less for the rest, so it repeats until no more have to be raised.
    """
    floored = np.zeros(len(least), bool)
    while True:
        rest = amounts[~floored].sum()
        scaled = amounts * (max(total - least[floored].sum(), 0) / rest if rest else 0.0)
        too_few = ~floored & (scaled < least)
        if not too_few.any():
            return np.where(floored, least, scaled)
        floored |= too_few


def apportion(total: int, amounts: Floats | Ints, least: Bools | Ints) -> Ints:
    """Whole numbers with exactly this total, by largest remainder, and none under its least."""
    exact = scaled_to(total, amounts, least)
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


def thin(total: int, shares: Floats) -> Ints:
    """Whole numbers with this total, by rounding the running sum of the shares.

    So the many small shares together keep their part of the total. Largest remainders would
    round all of them down.
    """
    order = np.argsort(-shares, kind="stable")
    edges = np.rint(np.cumsum(shares[order]) * total / shares.sum()).astype(np.int64)
    whole = np.empty(len(edges), np.int64)
    whole[order] = np.diff(edges, prepend=0)
    return whole
