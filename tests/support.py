"""Small models written from plain data, and brute-force answers that share no code with the library."""

import itertools
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.core.arrays import Mdp, ints, offsets

ROOT = Path(__file__).resolve().parents[1]
CORPUS = ROOT.parent / "shared" / "corpus"
needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="the corpus is not beside the checkout")


def hoa(body, propositions=("a",), acceptance="1 Inf(0)", headers="Start: 0"):
    names = " ".join(f'"{name}"' for name in propositions)
    return f"HOA: v1\n{headers}\nAP: {len(propositions)} {names}\nAcceptance: {acceptance}\n--BODY--\n{body}\n--END--\n"


OFTEN_A = hoa("State: 0 [0] 0 {0} [!0] 0")
REACH_A = hoa("State: 0 [0] 1 {0} [!0] 0 State: 1 [t] 1 {0}")
FINALLY_ALWAYS_A = hoa("State: 0 [t] 0 [1] 1 State: 1 [0] 1 {0}", ("a", "epsilon"))


def parity_automaton(priorities):
    """One state; reading the label `pK` has priority K."""
    condition = "Fin(0)"
    for k in range(1, priorities):
        condition = f"Inf({k}) | ({condition})" if k % 2 else f"Fin({k}) & ({condition})"
    letters = ["&".join(f"{'!' * (j != k)}{j}" for j in range(priorities)) for k in range(priorities)]
    edges = " ".join(f"[{letter}] 0 {{{k}}}" for k, letter in enumerate(letters))
    return hoa(f"State: 0 {edges}", [f"p{k}" for k in range(priorities)], f"{priorities} {condition}")


@dataclass
class Arena:
    """`choices[state]` is a list of {successor: probability}."""

    choices: list
    priority: list
    minimiser: list
    priorities: int

    def prism(self, labels=None):
        game = any(self.minimiser)
        lines = ["smg" if game else "mdp"]
        for module in ("hers", "his"):
            lines.append(f"player {module} [{module}] endplayer" * game)
        lines += ["module m", f"s : [0..{len(self.choices) - 1}];", "[hers] false -> true; [his] false -> true;"]
        for state, choices in enumerate(self.choices):
            for choice in choices:
                updates = " + ".join(f"{chance} : (s'={target})" for target, chance in choice.items())
                lines.append(f"[{'his' if self.minimiser[state] else 'hers'}] s={state} -> {updates};")
        lines.append("endmodule")
        by_priority = {f"p{k}": [s for s, p in enumerate(self.priority) if p == k] for k in range(self.priorities)}
        for name, states in (labels or by_priority).items():
            lines.append(f'label "{name}" = {" | ".join(f"s={s}" for s in states) or "false"};')
        return "\n".join(lines)

    def env(self, **options):
        return mg.make(self.prism(), parity_automaton(self.priorities), **options)

    def value(self):
        """The maximum over Max's positional strategies of the minimum over Min's."""
        mine = [[0] if low else range(len(each)) for each, low in zip(self.choices, self.minimiser)]
        theirs = [range(len(each)) if low else [0] for each, low in zip(self.choices, self.minimiser)]
        return max(
            min(self.value_of(np.add(first, second)) for second in itertools.product(*theirs))
            for first in itertools.product(*mine)
        )

    def value_of(self, picks):
        matrix = np.zeros((len(picks), len(picks)))
        for state, pick in enumerate(picks):
            for target, chance in self.choices[state][pick].items():
                matrix[state, target] = chance
        return chain_value(matrix, np.array(self.priority))


def chain_value(matrix, priority):
    """The chance, from state 0, of ending in a bottom component whose top priority is odd."""
    size = len(matrix)
    reach = np.linalg.matrix_power((matrix > 0) | np.eye(size, dtype=bool), size)
    bottom = (reach <= reach.T).all(axis=1)
    won = bottom & ((reach * priority).max(axis=1) % 2 == 1)
    return np.linalg.solve(np.eye(size) - matrix * ~bottom[:, None], won.astype(float))[0]


def random_arena(random, states=5, priorities=2, game=False):
    """Two of the states are sinks, one good and one bad, so that values other than 0 and 1 are common."""
    choices = []
    for _ in range(states):
        row = []
        for _ in range(random.randint(1, 3)):
            pool = range(states + 2 * (random.random() < 0.4))
            weights = {target: random.randint(1, 4) for target in random.sample(pool, random.choice([1, 1, 2, 3]))}
            row.append({target: Fraction(weight, sum(weights.values())) for target, weight in weights.items()})
        choices.append(row)
    return Arena(
        [*choices, [{states: 1}], [{states + 1: 1}]],
        [*(random.randrange(priorities) for _ in range(states)), 0, 1],
        [*(game and random.random() < 0.5 for _ in range(states)), False, False],
        priorities,
    )


def module(body, before="", after=""):
    return f"{before}\nmodule m\n{body}\nendmodule\n{after}\n"


def transitions(model):
    """{state's values: [(action, {successor's values: probability})]}"""
    mdp, values = model.mdp, [tuple(row) for row in model.valuations().tolist()]
    found = {value: [] for value in values}
    for choice, state in enumerate(mdp.state_of_choice()):
        distribution = {}
        for at in range(mdp.first_successor[choice], mdp.first_successor[choice + 1]):
            target = values[mdp.successor[at]]
            distribution[target] = distribution.get(target, 0) + mdp.probability[at]
        found[values[state]].append((model.action_name(model.explored.action[choice]), distribution))
    return found


def storm_value(text, query, folder):
    """Storm's answer in its sound mode."""
    stormpy = pytest.importorskip("stormpy")
    (folder / "storm.prism").write_text(text)
    program = stormpy.parse_prism_program(str(folder / "storm.prism"))
    queries = stormpy.parse_properties(query, program)
    model = stormpy.build_model(program, queries)
    result = stormpy.model_checking(model, queries[0], environment=stormpy.environments.sound())
    return result.get_value(model.initial_states[0])


# Two states in a ring: leaving x=0 pays 1, leaving x=1 pays 2.
RING = module("x : [0..1]; [] true -> (x'=1-x);", after="rewards true : 1 + x; endrewards")
DUEL = module(
    """x : [0..4]; [a] x=0 -> (x'=1); [b] x=0 -> (x'=2); [a] x>2 -> true;
    [c] x=1 -> (x'=3); [d] x=1 -> 0.25 : (x'=3) + 0.75 : (x'=4);
    [c] x=2 -> 0.75 : (x'=3) + 0.25 : (x'=4); [d] x=2 -> 0.625 : (x'=3) + 0.375 : (x'=4);""",
    "smg player she [a], [b] endplayer player he [c], [d] endplayer",
    'label "a" = x=3;',
)
BET = """mdp module m s : [0..2];
  [a] s=0 -> 0.2:(s'=1) + 0.8:(s'=2); [b] s=0 -> 0.9:(s'=1) + 0.1:(s'=2); [a] s>0 -> true;
endmodule label "a" = s=1;"""


def bet(**options):
    return mg.make(BET, REACH_A, **options)


def mdp_of(choices):
    flat = [distribution for row in choices for distribution in row]
    return Mdp(
        offsets([len(row) for row in choices]),
        offsets([len(distribution) for distribution in flat]),
        ints([target for distribution in flat for target in distribution]),
        np.array([chance for distribution in flat for chance in distribution.values()]),
    )
