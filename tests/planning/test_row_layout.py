"""What every layout of a round in rows keeps to."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_clbcs._experiment import RowLimits, Twirling
from qiskit_clbcs.planning._row_layout import lay_out_rows
from qiskit_clbcs.planning._row_sizes import WantedShots
from random_inputs import quick, seeds

BILLED = RowLimits(100_000, job_charge=2 / 0.00035)
twirlings = st.builds(Twirling, st.sampled_from([None, 1, 8]), st.sampled_from([None, 1, 10]))


def plan(seed, scale=300, even=False):
    rng = np.random.default_rng(seed)
    shots = np.ceil(scale * rng.lognormal(0, 1.2, rng.integers(1, 40))).astype(np.int64)
    return shots + even * (shots % 2)


def twirled(twirling):
    step = twirling.least_row
    most = step if twirling.shots and twirling.randomisations else BILLED.most_shots
    return replace(BILLED, most_shots=most, step=step, twirling=twirling)


def lay_out(wanted, limits, paired=False):
    return lay_out_rows(wanted, limits, paired=paired, most_twirl_shots=64)


def variance(wanted, fitted):
    """Relative to the plan's, in which shots are in proportion to standard deviations."""
    return (wanted**2 / fitted).sum() / wanted.sum()


@quick
@given(seeds, st.sampled_from([3, 300, 30_000]), st.sampled_from([50, 2048]), st.booleans())
def test_a_precision_is_kept_in_rows_of_one_size_with_little_waste(seed, scale, most, paired):
    plans = [plan(seed + number, scale, paired) for number in range(2)]
    layout = lay_out(list(map(WantedShots, plans)), replace(BILLED, most_shots=most), paired)
    (size,) = layout.sizes
    assert size <= most
    for wanted, fitted in zip(plans, layout.shots, strict=True):
        assert fitted.min() > 0
        assert not (fitted % (size * (1 + paired))).any()
        assert variance(wanted, fitted) <= 1.0101
        assert variance(wanted, fitted) * fitted.sum() <= 1.05 * wanted.sum()


@quick
@given(seeds, st.sampled_from([3, 300, 3000]), st.booleans(), st.booleans())
def test_a_budget_is_spent_exactly(seed, scale, paired, is_billed):
    wanted = plan(seed, scale, paired)
    limits = BILLED if is_billed else RowLimits(100_000)
    layout = lay_out([WantedShots(wanted, fixed_total=True)], limits, paired)
    (fitted,) = layout.shots
    assert fitted.sum() == wanted.sum()
    assert fitted.min() > 0
    assert variance(wanted, fitted) <= 1.05
    assert len(layout.sizes) <= (1 if is_billed and wanted.sum() <= 5000 else 3)


@quick
@given(seeds)
def test_drawn_counts_stay_as_they_are(seed):
    wanted = plan(seed, 20)
    layout = lay_out([WantedShots(wanted, fixed_total=True, fixed_counts=True)], BILLED)
    assert np.array_equal(layout.shots[0], wanted)


def test_a_large_prime_budget_takes_more_jobs_and_not_a_row_for_each_shot():
    wanted = np.array([600_000, 300_000, 100_003])
    layout = lay_out([WantedShots(wanted, fixed_total=True)], BILLED)
    assert layout.shots[0].sum() == 1_000_003
    assert len(layout.sizes) > 1


@quick
@given(seeds, st.sampled_from([3, 300, 30_000]), twirlings, st.booleans())
def test_twirled_rows_are_run_as_asked_and_hold_enough_twirls(seed, scale, twirling, paired):
    wanted = plan(seed, scale, paired)
    layout = lay_out([WantedShots(wanted)], twirled(twirling), paired)
    (size,), (fitted,) = layout.sizes, layout.shots
    randomisations, rest = divmod(size, layout.twirl_shots)
    assert rest == 0
    assert twirling.shots in (None, layout.twirl_shots)
    assert twirling.randomisations in (None, randomisations)
    assert layout.twirl_shots <= 64
    assert not (fitted % (size * (1 + paired))).any()
    assert variance(wanted, fitted) <= 1.0101
    if layout.twirl_shots > 1:
        clusters = fitted // (layout.twirl_shots * (1 + paired))
        has_room = 3 * wanted.sum() >= (64 + 4 * len(wanted)) * size * (1 + paired)
        assert clusters.sum() >= 0.85 * (64 if has_room else 16)
        assert clusters[wanted.argmax()] >= (4 if has_room else 2)


@quick
@given(seeds, twirlings, st.booleans())
def test_twirling_never_exceeds_a_budget(seed, twirling, paired):
    wanted = plan(seed, 1000, paired) + 400
    layout = lay_out([WantedShots(wanted, fixed_total=True)], twirled(twirling), paired)
    (size,), (fitted,) = layout.sizes, layout.shots
    assert 0 <= wanted.sum() - fitted.sum() < size * (1 + paired)
    assert fitted.min() > 0


def test_a_budget_too_small_for_the_twirling_is_refused():
    wanted = WantedShots(np.array([2000, 2000]), fixed_total=True)
    with pytest.raises(ValueError, match="twirling takes 3,200 shots"):
        lay_out([wanted], twirled(Twirling(32, 100)))
