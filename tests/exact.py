"""Nasty little MDPs and games, and their values in exact fractions. Shares no code with the library."""

import itertools
from fractions import Fraction

TINY = [1e-20, 3e-20, 2e-17, 1e-16, 1e-15, 1e-12, 7e-9, 2e-6]


def nasty_distribution(random, targets):
    """{target: double}: plain fractions that make ties, tiny probabilities, or one nearly certain step."""
    chosen = random.sample(targets, min(len(targets), random.choice([1, 2, 2, 3, 4])))
    kind = random.random()
    if kind < 0.35:
        weights = [random.randint(1, 3) for _ in chosen]
    elif kind < 0.7:
        weights = [1, *(random.choice(TINY) for _ in chosen[1:])]
    else:
        weights = [1, *(random.choice([*TINY, 0.1, 0.5, 1, 2]) for _ in chosen[1:])]
    return {target: weight / sum(weights) for target, weight in zip(chosen, weights)}


def nasty_choices(random, states):
    """[state]: its distributions. The last two states are a losing and a winning sink."""
    choices = []
    for _ in range(states):
        row = [
            nasty_distribution(random, range(states + 2 * (random.random() < 0.55)))
            for _ in range(random.choice([1, 2, 2, 3]))
        ]
        if random.random() < 0.2:
            # A near tie: the same distribution with a slow leak.
            row.append({random.randrange(states + 2): random.choice(TINY[:5]), **random.choice(row)})
        choices.append(row)
    return [*choices, [{states: 1.0}], [{states + 1: 1.0}]]


def normalised(distribution):
    total = sum(map(Fraction, distribution.values()))
    return {target: Fraction(chance) / total for target, chance in distribution.items()}


def closure(rows):
    """[state]: the set of states that it reaches, itself included."""
    reach = [{state, *row} for state, row in enumerate(rows)]
    for via in range(len(rows)):
        for reached in reach:
            if via in reached:
                reached |= reach[via]
    return reach


def solve_linear(rows, paid, unknown):
    """x = paid + rows x on the `unknown` states and 0 elsewhere, by Gauss-Jordan elimination."""
    matrix = {s: {**{t: -p for t, p in rows[s].items() if t in unknown}, None: paid[s]} for s in unknown}
    for state in unknown:
        matrix[state][state] = matrix[state].get(state, 0) + 1
    for state, pivot in matrix.items():
        for other, row in matrix.items():
            if other != state and row.get(state):
                factor = Fraction(row[state]) / pivot[state]
                for column, entry in pivot.items():
                    row[column] = row.get(column, 0) - factor * entry
    return [Fraction(matrix[s][None]) / matrix[s][s] if s in unknown else Fraction(0) for s in range(len(rows))]


def chain_values(rows, priority):
    """[state]: the chance of ending in a bottom component whose top priority is odd."""
    reach = closure(rows)
    bottom = {state for state, reached in enumerate(reach) if all(state in reach[other] for other in reached)}
    won = {state for state in bottom if max(priority[other] for other in reach[state]) % 2}
    paid = [sum(chance for target, chance in row.items() if target in won) for row in rows]
    values = solve_linear(rows, paid, set(range(len(rows))) - bottom)
    return [Fraction(1) if state in won else value for state, value in enumerate(values)]


def best_answer(choices, priority, picks, free, sign):
    """[state]: the value when the `free` states seek the most of `sign` times it, and the others follow `picks`."""
    options = [range(len(row)) if state in free else [picks[state]] for state, row in enumerate(choices)]
    found = [
        chain_values([row[pick] for row, pick in zip(choices, each)], priority) for each in itertools.product(*options)
    ]
    return [sign * max(sign * value for value in values) for values in zip(*found)]
