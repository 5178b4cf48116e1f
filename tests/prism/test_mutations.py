"""Damaged text gives an answer or our own error, never another exception."""

import random
import re
from pathlib import Path

import pytest
from support import hoa

import mungo_gym as mg

pytestmark = pytest.mark.filterwarnings("ignore::mungo_gym.MungoWarning")
ENTRIES = [mg.catalogue()[f"Mungo/{name}-v0"].options for name in ("gambler", "mutex", "knuth-yao", "harbour", "craps")]
GAMBLER = ENTRIES[0]
LOADED = mg.load_model(GAMBLER["model"])
RICH_HOA = hoa(
    'State: [@r] 0 "s" {0} 1 0 State: 1 [!@r | 1] 0 {1} /* a /* b */ */ [f] 1 State: 2 0 1 2 {0} 1',
    ("rich", "poor"),
    "2 Fin(0) | Inf(1)",
    "States: 3 Start: 0 Start: 2 Alias: @r 0",
)
SEEDS = {
    "model": [Path(entry["model"]).read_text() for entry in ENTRIES],
    "automaton": [Path(GAMBLER["automaton"]).read_text(), RICH_HOA],
    "property": ['Pmax=? [ !"poor" U<=5 x>=min(goal, 6) ]', 'Pmin=? [ G F "rich" | X (x=1 => "poor") W x/2>1 ]'],
    "ltl": ['!poor U (rich | X "x>=3") & GF(playing -> Frich)'],
}
EXTRA = (
    "0 -1 1e999 2147483647 99999999999999999999 .5 ( ) [ ] { } ; : ' \" ! & | ? .. / ^ - true init /* // \\ é ² \0 ٣"
)


def mutated(text, generator):
    tokens = re.findall(r"\s+|\w+|.", re.sub("//.*", "", text))
    for _ in range(generator.choice([1, 1, 1, 2, 3])):
        at, other = generator.randrange(len(tokens)), generator.choice([*tokens[:400], *EXTRA.split() * 4])
        end = at + generator.choice([0, 1, 1, 1, 2, 9])
        tokens[at:end] = generator.choice([[other], [other], [" "], tokens[at:end] * 2, [other, " "]])
    return "".join(tokens[: generator.randrange(len(tokens))] if generator.random() < 0.05 else tokens) + "\n"


def outcome(kind, text):
    """The bounds, or None after our own error."""
    arguments = (
        {"model": text, "property": 'Pmax=? [ F "deadlock" ]'} if kind == "model" else {"model": LOADED, kind: text}
    )
    try:
        best = mg.check(mg.make_product(**arguments, max_states=3000, max_translation_seconds=10))
    except mg.MungoError:
        return None
    return best.lower, best.upper


@pytest.mark.parametrize("kind", SEEDS)
@pytest.mark.slow
def test_mutated_text(kind):
    generator = random.Random(kind)
    found = [outcome(kind, mutated(generator.choice(SEEDS[kind]), generator)) for _ in range(400)]
    answers = list(filter(None, found))
    assert 0 < len(answers) < len(found)
    assert all(0 <= lower <= upper <= 1 for lower, upper in answers)
