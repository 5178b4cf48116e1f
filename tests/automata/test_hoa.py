"""HOA files, judged by the words that they accept."""

import random

import numpy as np
import pytest
from support import hoa, module

import mungo_gym as mg
from mungo_gym.automata.hoa.files import to_hoa


def accepts(automaton, prefix, cycle):
    """Whether the word is accepted. A letter is a string of the propositions that hold."""
    word = [*prefix, *cycle]
    step = f"i : [0..{len(word) - 1}]; [] true -> (i' = i = {len(word) - 1} ? {len(prefix)} : i + 1);"
    places = {name: [f"i={i}" for i, letter in enumerate(word) if name in letter] for name in "ab"}
    labels = " ".join(f'label "{name}" = {" | ".join(["false", *at])};' for name, at in places.items())
    return {0: False, 1: True}[mg.check(mg.make_product(module(step, after=labels), automaton)).probability]


MARKED = "State: 0 [0&1] 0 {0 1} [0&!1] 0 {0} [!0&1] 0 {1} [!0&!1] 0"
CYCLES = [[""], ["a"], ["b"], ["ab"], ["a", "b"], ["a", ""], ["b", ""]]


@pytest.mark.parametrize(
    ("acceptance", "holds"),
    [
        ("2 Inf(0)", lambda a, b: a),
        ("2 Fin(0)", lambda a, b: not a),
        ("2 t", lambda a, b: True),
        ("2 f", lambda a, b: False),
        ("2 Fin(0) & Inf(1)", lambda a, b: not a and b),
        ("2 Fin(0) | Inf(1)", lambda a, b: not a or b),
        ("2 Inf(0) | Fin(1)", lambda a, b: a or not b),
        ("2 Fin(1) & Inf(0)", lambda a, b: a and not b),
        ("2 Inf(0) & Inf(1)", lambda a, b: a and b),
        ("2 Fin(0) | Fin(1)", lambda a, b: not (a and b)),
    ],
)
def test_acceptance_conditions_also_survive_writing(acceptance, holds):
    automaton = mg.load_automaton(hoa(MARKED, "ab", acceptance))
    again = mg.load_automaton(to_hoa(automaton))
    for cycle in CYCLES:
        expected = holds("a" in "".join(cycle), "b" in "".join(cycle))
        assert accepts(automaton, ["ab"], cycle) == accepts(again, ["ab"], cycle) == expected


@pytest.mark.parametrize(
    "text",
    [
        hoa("State: 0 0 0 {0}"),
        hoa("State: 0 [@yes] 0 {0} /* a /* nested */ comment */ [!@yes] 0", headers='Start: 0 Alias: @yes 0 tool: "x"'),
        hoa("State: [0] 0 {0} 0 1 State: [!0] 1 0 1", headers="Start: 0 Start: 1"),
        hoa("State: 0 [0] 1 [!0] 0 State: 1 {0} [0] 1 [!0] 0", headers="States: 5 Start: 0 acc-name: co-Buchi"),
    ],
    ids=["implicit labels", "aliases", "state labels and two starts", "state marks and false claims"],
)
@pytest.mark.filterwarnings("ignore::mungo_gym.GoodForMDPsWarning")
def test_ways_to_write_infinitely_often(text):
    assert accepts(text, [""], ["a", ""])
    assert not accepts(text, ["a"], [""])


def test_an_epsilon_edge_reads_no_letter():
    text = hoa("State: 0 [1] 1 State: 1 [0] 2 State: 2 [t] 2 {0}", ["a", "epsilon"])
    assert accepts(text, ["a"], [""])
    assert not accepts(text, [""], ["a"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hoa("State: 0 [t] 0&0"), "alternating"),
        (hoa("State: 0 [1] 0"), "no proposition 1"),
        (hoa("State: 0 [t] 0 {1}"), "no acceptance set 1"),
        (hoa("State: 0 [0] 0", ["aa"]), "'aa'.*did you mean 'a'"),
    ],
)
def test_refusal(text, message):
    with pytest.raises(mg.MungoError, match=message):
        accepts(text, [], ["a"])


@pytest.mark.parametrize(
    ("starts", "others"),
    [
        ("States: 3 Start: 0", "State: 1"),
        ("Start: 0", "[f] 1 {0} State: 1 [t] 1 {0 1}"),
        ("Start: 0", "[0&!0] 0 {0 1} [0&!0] 1 State: 1 [t] 1 {0 1}"),
        ("Start: 1 Start: 2", "State: 1 [0] 0 State: 2 [!0] 0"),
        ("Start: 2", "State: 1 [t] 1 {0 1} State: 2 [t] 0"),
    ],
)
@pytest.mark.parametrize(
    ("acceptance", "holds"),
    [("2 Inf(0) & Inf(1)", lambda a, b: a and b), ("2 Fin(0) | Fin(1)", lambda a, b: not (a and b))],
)
def test_generalised_acceptance_with_parts_that_no_run_uses(starts, others, acceptance, holds):
    automaton = mg.load_automaton(hoa(f"{MARKED} {others}", "ab", acceptance, starts))
    for cycle in CYCLES:
        assert accepts(automaton, [], cycle) == holds("a" in "".join(cycle), "b" in "".join(cycle))


LETTERS_OF = {"t": ["", "a", "b", "ab"], "f": [], "1&!1": [], "0": ["a", "ab"], "!0": ["", "b"], "1": ["b", "ab"]}
# Each condition as alternatives: (marks that must stop, marks that must recur).
ALTERNATIVES = {
    "Inf(0) & Inf(1)": [("", "01")],
    "Fin(0) | Fin(1)": [("0", ""), ("1", "")],
    "Inf(0) & Inf(1) & Fin(2)": [("2", "01")],
    "(Fin(0) & Inf(1)) | (Fin(1) & Inf(2))": [("0", "1"), ("1", "2")],
}


def has_accepting_run(edges, starts, condition, cycle):
    """By brute force, on the graph whose node `4 * place + state` pairs a place in the cycle with a state."""
    size = 4 * len(cycle)
    steps = [
        (4 * place + state, (4 * place + 4 + target) % size, marks)
        for place, letter in enumerate(cycle)
        for state, label, target, marks in edges
        if letter in LETTERS_OF[label]
    ]

    def paths(allowed):
        matrix = np.eye(size, dtype=bool)
        for source, target, _ in allowed:
            matrix[source, target] = True
        return np.linalg.matrix_power(matrix, size)

    for stopping, recurring in ALTERNATIVES[condition]:
        allowed = [step for step in steps if set(step[2]).isdisjoint(stopping)]
        leads = paths(allowed)
        for node in np.flatnonzero(paths(steps)[starts].any(axis=0)):
            around = [marks for source, target, marks in allowed if leads[node, source] and leads[target, node]]
            if around and set(recurring) <= set().union(*around):
                return True
    return False


@pytest.mark.filterwarnings("ignore::mungo_gym.GoodForMDPsWarning")
def test_random_generalised_automata_accept_the_right_words():
    draw = random.Random(0)
    for _ in range(60):
        edges = [
            (state, draw.choice(list(LETTERS_OF)), draw.randrange(4), draw.sample("012", draw.randrange(3)))
            for state in range(4)
            for _ in range(draw.randrange(6))
        ]
        condition, starts = draw.choice(list(ALTERNATIVES)), draw.sample(range(4), draw.randint(1, 3))
        rows = [f"State: {state}" for state in range(4)]
        for state, label, target, marks in edges:
            rows[state] += f" [{label}] {target} {{{' '.join(marks)}}}"
        text = hoa(" ".join(rows), "ab", f"3 {condition}", " ".join(f"Start: {state}" for state in starts))
        cycle = draw.choice(CYCLES)
        assert accepts(text, [], cycle) == has_accepting_run(edges, starts, condition, cycle), text


def test_an_aborted_automaton_is_dropped_wherever_it_stops():
    whole, words = hoa("State: 0 [0] 0 {0} [!0] 0"), hoa(MARKED, "ab", "2 Fin(0) & Inf(1)").split()
    for count in range(len(words)):
        aborted = " ".join([*words[:count], "--ABORT--\n"])
        with pytest.raises(mg.ParseError, match="aborted"):
            mg.load_automaton(aborted)
        for stream in (aborted + whole, whole + aborted, aborted + aborted + whole):
            assert mg.load_automaton(stream) == mg.load_automaton(whole)
    with pytest.raises(mg.ParseError, match="several automata"):
        mg.load_automaton(whole + aborted + whole)


def test_abort_in_a_string_or_a_comment_is_only_text():
    text = hoa("State: 0 /* --ABORT-- */ [t] 0 {0}", headers='Start: 0 name: "--ABORT--"')
    assert mg.load_automaton(text).name == "--ABORT--"
