"""Long-run values far below the rounding error of 1, against the closed form of a birth-death chain."""

from fractions import Fraction

import pytest

import mungo_gym as mg

BUFFER = """mdp
const int N = %d;
module buffer
  q : [0..N];
  [fast] true -> 0.1:(q'=min(q+1,N)) + 0.9:(q'=max(q-1,0));
  [slow] true -> 0.2:(q'=min(q+1,N)) + 0.8:(q'=max(q-1,0));
endmodule
rewards "gain" q=N : 3; endrewards
rewards "loss" q=N : -3; endrewards
"""
FAST, SLOW = Fraction(1, 9), Fraction(1, 4)


@pytest.mark.parametrize("size", [30, 150])
@pytest.mark.parametrize(
    ("asked", "ratio", "factor"),
    [
        ("Smax=? [ q=N ]", SLOW, 1),
        ("Smin=? [ q=N ]", FAST, 1),
        ('R{"gain"}max=? [ S ]', SLOW, 3),
        ('R{"loss"}max=? [ S ]', FAST, -3),
        ('R{"loss"}min=? [ S ]', SLOW, -3),
    ],
)
def test_a_small_long_run_value_has_all_its_digits(size, asked, ratio, factor):
    truth = float(factor * ratio**size * (1 - ratio) / (1 - ratio ** (size + 1)))
    found = mg.query(BUFFER % size, asked)
    assert found.lower <= truth <= found.upper
    assert (found.lower, found.upper) == pytest.approx((truth, truth), rel=1e-6, abs=0)


def test_a_small_mean_of_rewards_of_both_signs_draws_a_warning():
    model = BUFFER % 30 + 'rewards "both" q=N : 3; q=N-1 : -0.1; endrewards'
    truth = float((3 * SLOW**30 - SLOW**29 / 10) * (1 - SLOW) / (1 - SLOW**31))
    with pytest.warns(mg.PrecisionWarning, match="could not be reached"):
        found = mg.query(model.replace("[fast] true", "[fast] false"), 'R{"both"}max=? [ S ]')
    assert found.lower <= truth <= found.upper
