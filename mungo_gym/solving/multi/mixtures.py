"""A mixture of pure strategies as one strategy: with memory, or without it where that is as good.

The mixture tosses a coin at the start, follows the strategy that this picks until that comes to rest, and then plays
the choices of the rest at random. If it takes the choice c of the state s an expected y(c) times, then the memoryless
strategy with probabilities proportional to y takes it just as often (Derman 1970; Altman 1999). That may fail to meet
the goals, which need not depend on these numbers alone, so it is checked.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Floats, Ints, Mdp, gather_rows, ints, offsets, row_of
from mungo_gym.solving.arena import against_best_answer
from mungo_gym.solving.multi.goals import Ending, Goal, reached_part
from mungo_gym.solving.numerics.linear import solver
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.costs import cost_until, total_cost

_PRECISION, _AS_GOOD = 1e-12, 1e-10


class Plan(NamedTuple):
    """A strategy with memory, as an MDP whose states, the *nodes*, are pairs of a memory and a state."""

    mdp: Mdp
    weight: Floats
    """[choice]: its probability."""
    origin: Ints
    """[choice]: the choice that it makes in the MDP that is played."""
    resting: Array
    """[choice]: whether it is made at rest."""


class Mixture(NamedTuple):
    """Pure strategies on `ending`, which was made from the MDP and the goals, and their probabilities."""

    mdp: Mdp
    goals: Sequence[Goal]
    ending: Ending
    policies: list[Ints]
    shares: list[float]

    def plan(self) -> Plan:
        """The memory is a pure strategy's number, or after those a rest's. Node 0 tosses the coin."""
        mdp, ending, source = self.mdp, self.ending, self.mdp.state_of_choice()
        picked = [ending.origin[policy[:-1]] for policy in self.policies]
        rests = np.unique(np.concatenate([origin[origin < 0] for origin in picked])).tolist()
        rows: list[tuple[Array, Array, int, Array]] = []  # nodes, their choices, the next memory, weights

        def add(memory: int, choices: Array, following: int, weight: Array) -> None:
            rows.append((1 + memory * mdp.states + source[choices].astype(np.int64), choices, following, weight))
            if memory < len(picked):
                first = source[choices] == 0
                rows.append(
                    (np.zeros(first.sum(), int), choices[first], following, weight[first] * self.shares[memory])
                )

        for memory, origin in enumerate(picked):
            add(memory, origin[origin >= 0], memory, np.ones(np.count_nonzero(origin >= 0)))
        for following, rest in enumerate(rests, len(picked)):
            choices = np.flatnonzero(ending.rests[-1 - rest].staying)
            weight = 1 / np.bincount(source[choices])[source[choices]]
            add(following, choices, following, weight)
            for memory, origin in enumerate(picked):
                begins = np.isin(source[choices], ending.state[origin == rest])
                add(memory, choices[begins], following, weight[begins])
        node, choice, weight = (np.concatenate([np.asarray(row[part]) for row in rows]) for part in (0, 1, 3))
        after = np.concatenate([np.full(len(row[0]), row[2]) for row in rows])
        order = np.argsort(node, kind="stable")
        first_successor, transitions = gather_rows(mdp.first_successor, choice[order])
        successor = 1 + after[order][row_of(first_successor)] * mdp.states + mdp.successor[transitions]
        first_choice = offsets(np.bincount(node, minlength=1 + (len(picked) + len(rests)) * mdp.states))
        whole = Mdp(first_choice, first_successor, ints(successor), mdp.probability[transitions])
        part, _, kept = reached_part(whole, np.ones(whole.choices, np.bool_))
        order = order[kept]
        return Plan(part, weight[order], ints(choice[order]), after[order] >= len(picked))

    def without_memory(self, plan: Plan, model: Mdp, model_choice: Ints) -> Floats | None:
        """[choice of the model]: its probability under a memoryless strategy that is as good, if one is found.

        The MDP is a product of the model with deterministic automata, and `model_choice` is by its choice.
        """
        wanted = self._gains(plan.mdp, plan.weight, plan.origin)
        slack = np.where(np.isfinite(wanted) & ~np.array([goal.is_sure for goal in self.goals], bool), _AS_GOOD, 0.0)
        for weight in _projections(plan, model, model_choice[plan.origin]):
            part, _, choices = reached_part(self.mdp, weight[model_choice] > 0)
            gains = self._gains(part, weight[model_choice[choices]], choices)
            if (gains >= wanted * (1 - slack * np.sign(wanted))).all():
                return weight
        return None

    def _gains(self, mdp: Mdp, weight: Floats, origin: Ints) -> Floats:
        """[goal]: its gain under a strategy. For a probability it is minus that of failing, which has more digits."""
        chain, source, found = mdp.mixed(weight), mdp.state_of_choice(), []
        request = Request(_PRECISION, failure=True, floor=_PRECISION)
        for goal in self.goals:
            if goal.gain is None:
                assert goal.priority is not None
                fixed = np.zeros(mdp.states, np.bool_)
                solution = against_best_answer(mdp, ints(goal.priority[origin]), weight, fixed, request, np.ones(1))[0]
                found.append(-solution.upper[0])
                continue
            sign = -1 if goal.minimise else 1
            reward = sign * np.bincount(source, weight * goal.gain[origin]).astype(np.float64)
            if goal.priority is None:
                solution = total_cost(chain, reward, request, minimise=True)
            else:
                solution = cost_until(chain, reward, goal.priority[origin[mdp.first_choice[:-1]]] == 1, request, True)
            found.append(sign * solution.upper[0])
        return np.array(found)


def _projections(plan: Plan, model: Mdp, model_choice: Ints) -> Iterator[Floats]:
    """Memoryless strategies. Where the plan both passes through a state and rests there, either may have its way."""
    passing = np.bincount(model_choice, _visits(plan), model.choices)
    resting = np.bincount(model_choice, plan.weight * plan.resting, model.choices)
    source = model.state_of_choice()
    for first, second in ((resting, passing), (passing, resting)):
        weight = first
        for fallback in (second, np.ones(model.choices)):
            weight = np.where(np.bincount(source, weight)[source] > 0, weight, fallback)
        yield weight / np.bincount(source, weight)[source]


def _visits(plan: Plan) -> Floats:
    """[choice]: how often it is expected to be taken before the run rests."""
    mdp, source, weight = plan.mdp, plan.mdp.state_of_choice(), plan.weight * ~plan.resting
    choice = row_of(mdp.first_successor)
    moving = np.flatnonzero(weight[choice])
    rows, columns, chance = mdp.successor[moving], source[choice[moving]], (weight[choice] * mdp.probability)[moving]
    solve, visits = solver(mdp.states, rows, columns, chance), np.zeros(mdp.states)
    for _ in range(3):  # iterative refinement
        residual = np.bincount(rows, chance * visits[columns], mdp.states) - visits
        residual[0] += 1
        visits = visits + solve(residual)
    return np.fmax(np.nan_to_num(visits), 1e-200)[source] * weight
