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
