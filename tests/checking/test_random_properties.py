"""Random models and properties go down every path that can answer them, and must agree with exact fractions.

The reference shares no code with the library. It counts the steps of a bounded operator by recursion, and tries every
strategy without memory for the rest.
"""

import functools
import itertools
import math
import random
from fractions import Fraction

import pytest
from exact import closure, solve_linear

import mungo_gym as mg
from mungo_gym.prism.model import PrismModel

STATES = 4
EVERY = frozenset(range(STATES))


class Example:
    """A chain or an MDP whose states are all reachable, with labels a and b and a reward for each choice."""

    def __init__(self, rng):
        self.is_chain = rng.random() < 0.3
        while True:
            self.rows = [
                [self.distribution(rng) for _ in range(1 if self.is_chain else rng.choice([1, 2, 2]))] for _ in EVERY
            ]
            if closure([set().union(*row) for row in self.rows])[0] == EVERY:
                break
        self.a, self.b = (frozenset(s for s in EVERY if rng.random() < share) for share in (0.7, 0.35))
        self.paid = [[rng.choice([0, 0, 1, 3]) for _ in row] for row in self.rows]
        self.strategies = list(itertools.product(*(range(len(row)) for row in self.rows)))

    @staticmethod
    def distribution(rng):
        weights = {target: rng.randint(1, 3) for target in rng.sample(range(STATES), rng.choice([1, 1, 2, 2, 3]))}
        return {target: Fraction(weight, sum(weights.values())) for target, weight in weights.items()}

    @property
    def text(self):
        choices = [(s, c) for s, row in enumerate(self.rows) for c in range(len(row))]
        lines = ["dtmc" if self.is_chain else "mdp", f"module m s : [0..{STATES - 1}];"]
        for s, c in choices:
            lines.append(f"[c{c}] s={s} -> " + " + ".join(f"{p}:(s'={t})" for t, p in self.rows[s][c].items()) + ";")
        lines += ["endmodule", "rewards", *(f"[c{c}] s={s} : {self.paid[s][c]};" for s, c in choices), "endrewards"]
        for name, states in (("a", self.a), ("b", self.b)):
            lines.append(f'label "{name}" = {" | ".join(f"s={s}" for s in sorted(states)) or "false"};')
        return "\n".join(lines)

    def under(self, picks):
        """The chain of a strategy, and its rewards."""
        return tuple([row[pick] for row, pick in zip(table, picks)] for table in (self.rows, self.paid))

    def optimum(self, best, of_chain):
        return [best(values) for values in zip(*(of_chain(*self.under(picks)) for picks in self.strategies))]

    def step(self, best, later, paying=False):
        """[state]: the best mean of the values one step later."""
        return [
            best(paying * pay + sum(p * later[t] for t, p in choice.items()) for choice, pay in zip(row, pays))
            for row, pays in zip(self.rows, self.paid)
        ]


def reaching(hold, goal, chain, _=None):
    rows = [row if s in hold - goal else {s: 1} for s, row in enumerate(chain)]
    unknown = {s for s, reached in enumerate(closure(rows)) if reached & goal} - goal
    values = solve_linear(rows, [sum(p for t, p in row.items() if t in goal) for row in rows], unknown)
    return [1 if s in goal else value for s, value in enumerate(values)]


def cost_until(goal, chain, paid):
    sure = {s for s, chance in enumerate(reaching(EVERY, goal, chain)) if chance == 1}
    return [value if s in sure else math.inf for s, value in enumerate(solve_linear(chain, paid, sure - goal))]


def total(chain, paid):
    return cost_until({s for s, reached in enumerate(closure(chain)) if not any(paid[t] for t in reached)}, chain, paid)


def average(chain, paid):
    """In a recurrent class it is the reward of a round from one of its states, over the round's length."""
    reach, values = closure(chain), [0] * STATES
    for anchor in {min(reached) for s, reached in enumerate(reach) if all(s in reach[t] for t in reached)}:
        earned, length = (
            each[anchor] + sum(p * cost_until({anchor}, chain, each)[t] for t, p in chain[anchor].items())
            for each in (paid, [1] * STATES)
        )
        values = [old + p * earned / length for old, p in zip(values, reaching(EVERY, {anchor}, chain))]
    return values


def random_bound(rng):
    low, high = sorted(rng.choices(range(4), k=2))
    forms = [("", 0, None), (f"<={high}", 0, high), (f"<{high + 1}", 0, high), (f">={low}", low, None)]
    forms += [(f">{low}", low + 1, None), (f"[{low},{high}]", low, high), (f"={low}", low, low)]
    return rng.choice(forms + forms[:1] * 2)


def random_probability(rng, example, best):
    """A path formula, its optimum in each state, and its value on a chain if it needs no memory."""
    atoms = [('"a"', example.a), ('"b"', example.b), ('(!"a")', EVERY - example.a), ("(1/s>0.6)", frozenset({0, 1}))]
    (left, a), (right, b) = rng.choice([atoms[:2], rng.sample(atoms, 2)])
    operator, (bound, low, high) = rng.choice("FGUWWR"), random_bound(rng)
    hold, goal, negated = {
        "F": (EVERY, b, False),
        "U": (a, b, False),
        "G": (EVERY, EVERY - b, True),
        "W": (a - b, EVERY - a - b, True),
        "R": (EVERY - a, EVERY - b, True),
    }[operator]
    path = f"{left * (operator in 'UWR')} {operator}{bound} {right}"
    if rng.random() < 0.25:
        path, negated = f"!({path})", not negated

    def of_chain(chain, _):
        return [1 - p if negated else p for p in reaching(hold, goal, chain)]

    won, lost = int(not negated), int(negated)
    values = example.optimum(best, of_chain) if high is None else [won if s in goal else lost for s in range(STATES)]
    for step in reversed(range(low if high is None else high)):
        later = enumerate(example.step(best, values))
        values = [won if step >= low and s in goal else value if s in hold else lost for s, value in later]
    if rng.random() < 0.2:
        return f"X ({path})", example.step(best, values), None
    return path, values, None if bound else of_chain


def random_reward(rng, example, best):
    """The same for an R operator."""
    forms = {'F "b"': functools.partial(cost_until, example.b), "C": total, "S": average, "C<=3": None}
    form = rng.choice(['F "b"', *forms])
    if forms[form]:
        return form, example.optimum(best, forms[form]), forms[form]
    return form, functools.reduce(lambda later, _: example.step(best, later, True), range(3), [0] * STATES), None


def assert_holds(found, value):
    """The bounds are for the model's probabilities as doubles, which differ from the fractions in the last place."""
    assert found.value == pytest.approx(float(value), rel=1e-6, abs=0), found.property
    assert found.lower * (1 - 1e-12) <= value <= found.upper * (1 + 1e-12), found.property


def assert_optimal(found, example, of_chain, values):
    states = found.model.valuations()[:, 0].tolist()
    picks = dict(zip(states, (found.strategy - found.model.mdp.first_choice[:-1]).tolist()))
    assert all(0 <= pick < len(example.rows[s]) for s, pick in picks.items()), found.property
    assert of_chain(*example.under([picks[s] for s in range(STATES)])) == values, found.property


def unexplored(model):
    """A copy of which a query explores only the part that it needs."""
    return PrismModel(model.program, model.limits, model.sum_tolerance)


def compare_all_paths(seed):
    rng = random.Random(seed)
    example = Example(rng)
    whole = mg.load_model(example.text)
    whole.explore()
    best, kind = rng.choice([min, max]), rng.choice("PPR")
    inside, values, of_chain = (random_probability if kind == "P" else random_reward)(rng, example, best)
    head = rng.choice(["", "", "<<>> ", "<<*>> "]) + kind + ("" if example.is_chain else best.__name__)
    asked, state = f"{head}=? [ {inside} ]", rng.randrange(STATES)

    assert_holds(mg.query(unexplored(whole), asked), values[0])
    assert_holds(found := mg.query(whole, asked), values[0])
    if of_chain:
        assert_optimal(found, example, of_chain, values)
    assert_holds(mg.query(unexplored(whole), f"filter(state, {asked}, s={state})"), values[state])
    assert_holds(mg.query(whole, f"filter(avg, 2 * {asked})"), 2 * sum(values) / STATES)

    # No value is this threshold. Every strategy is above it if the worst is, and some strategy if the best is.
    threshold = Fraction(rng.randint(1, 1008), 1009)
    for coalition, is_above in (("", best is min), ("<<>>", best is min), ("<<*>>", best is max)):
        test = f"{coalition} {kind}{'>' if is_above else '<'}{threshold} [ {inside} ]"
        meeting = frozenset(s for s in EVERY if (values[s] > threshold) == is_above)
        assert mg.query(whole, test).value is (0 in meeting), test
    nested = example.optimum(max, functools.partial(reaching, example.a, meeting))
    assert_holds(mg.query(unexplored(whole), f'Pmax=? [ "a" U ({test}) ]'), nested[0])

    if kind == "P":
        through_automaton = f"{head}=? [ true & ({inside}) ]"
        assert_holds(mg.query(unexplored(whole), through_automaton), values[0])
        assert_holds(mg.query(whole, f"filter(state, {through_automaton}, s={state})"), values[state])
        for text in (asked, through_automaton):
            probability = mg.check(mg.make(whole, property=text)).probability
            assert probability == pytest.approx(float(values[0]), abs=1e-6), text
    elif inside.startswith("F"):
        assert mg.check(mg.make(whole, property=asked)).reward == pytest.approx(float(values[0]), rel=1e-6), asked


@pytest.mark.filterwarnings("ignore::mungo_gym.MungoWarning", "error::mungo_gym.PrecisionWarning")
@pytest.mark.parametrize(
    "seeds", [range(40), pytest.param(range(40, 200), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_every_path_gives_the_exact_value(seeds):
    for seed in seeds:
        compare_all_paths(seed)
