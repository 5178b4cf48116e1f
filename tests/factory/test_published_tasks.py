"""The catalogue's grid worlds, against the same worlds written independently in PRISM."""

import gymnasium as gym
import numpy as np
import pytest
from support import CORPUS, needs_corpus

import mungo_gym as mg

PEERS = {
    "absorbing": ("absorbing", {}),
    "nursery": ("nursery", {}),
    "office-coffee": ("office", {}),
    "office-mail": ("office", {}),
    "office-both": ("office", {}),
    "office-patrol": ("office", {"slip": 0.1}),
    "four-goals": ("four-goals", {}),
    "letters": ("letters", {}),
    "marsh": ("marsh", {"N": 20, "salt": 3}),
}


def entry(name):
    return mg.catalogue()[f"Mungo/{name}-v0"]


def peer(name, **constants):
    file, own = PEERS[name]
    return mg.load_model(CORPUS / "learning" / f"{file}.prism", own | constants)


def world(model, labels, upside_down=False):
    """The start, and by cell its labels and the set of its actions that can leave it, with their chances."""
    values = model.valuations()[:, :: -1 if model.variables == ("r", "k") else 1]
    cells = [(x, values[:, 1].max() - y if upside_down else y) for x, y in values.tolist()]
    mdp, truths = model.mdp, model.truths(labels)
    found = {cell: (truths[:, state].tolist(), {}) for state, cell in enumerate(cells)}
    for choice, state in enumerate(mdp.state_of_choice()):
        for place in range(*mdp[1][choice : choice + 2]):
            if mdp.successor[place] != state:
                move = model.action_name(model.explored.action[choice]), cells[mdp.successor[place]]
                found[cells[state]][1][move] = round(mdp.probability[place], 12)
    return cells[0], found


@needs_corpus
@pytest.mark.parametrize("name", PEERS)
def test_the_world_and_its_optimum_are_the_peers(name):
    ours, theirs = mg.make_product(entry(name).id).model, peer(name)
    assert world(ours, theirs.labels) == world(theirs, theirs.labels, upside_down=name.startswith("office"))
    best = mg.check(mg.make(theirs, entry(name).options["automaton"]))
    assert best.probability == pytest.approx(entry(name).optimum, abs=1e-9)


@needs_corpus
def test_each_cell_of_absorbing_has_the_value_of_the_peer_started_there():
    options, values = entry("absorbing").options, {}
    for x, y in set(np.ndindex(4, 5)) - {(0, 2)}:
        ours = mg.make(mg.grid(options["model"], starts=[(x, y)]), options["automaton"])
        theirs = mg.make(peer("absorbing", r0=y, c0=x), ltl=entry("absorbing").formula)
        values[x, y] = mg.check(ours).probability
        assert values[x, y] == pytest.approx(mg.check(theirs).probability, abs=1e-9)
    # Between two c's, the move towards the absorbing b slips with chance 0.2.
    assert (values[2, 0], values[2, 1], values[3, 1]) == pytest.approx((0, 0.8, 1))


@pytest.mark.parametrize("name", PEERS)
def test_the_default_reward_is_faithful(name):
    assert mg.audit(gym.make(entry(name).id)).faithful


@pytest.mark.parametrize(("task", "steps"), [("coffee", 15), ("mail", 29), ("both", 29), ("patrol", 30)])
def test_the_offices_shortest_routes(task, steps):
    env = gym.make(f"Mungo/office-{task}-v0", constants={"slip": 0})
    assert mg.verify(env, mg.check(env, minimise="steps").strategy).steps == pytest.approx(steps)
