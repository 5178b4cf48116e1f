"""Constants on the command line."""

import pytest

COIN = """dtmc
const int N;
const int K;
module coin
  x : [0..2];
  [] x=0 -> K/N : (x'=1) + 1-K/N : (x'=2);
  [] x>0 -> true;
endmodule
"""


@pytest.mark.parametrize("given", ["-D N=5,K=2", "-const N=5,K=2", "-D N=5 -const K=2"])
def test_several_constants_are_set_as_in_prism(mungo, tmp_path, given):
    (path := tmp_path / "coin.pm").write_text(COIN)
    _, answer, _ = mungo("check", path, *given.split(), "--property", "P=? [ F x=1 ]", "--json")
    assert answer["probability"] == pytest.approx(2 / 5)


def test_two_slips_are_refused(mungo, tmp_path):
    (tmp_path / "line.map").write_text("@.g\n")
    status, _, error = mungo("check", tmp_path / "line.map", "-L", "F g", "--slip", "0.1", "-D", "slip=0.4")
    assert status == 1
    assert "not both" in error
