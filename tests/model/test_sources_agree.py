"""One random model, written as PRISM text, a function, arrays and a UMB archive, gives the same answers."""

import itertools

import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym import export

STATES, ACTIONS = 7, 2
PROPERTIES = (
    'Pmax=? [ !"b" U "a" ]',
    'Pmin=? [ F "a" ]',
    'Pmax=? [ (G F "a") & (F G !"b") ]',
    'Pmax=? [ F<=3 "a" ]',
    'R{"pay"}max=? [ C<=4 ]',
)


class World:
    """State 0 is the start, and the last two states are absorbing: one has the label `a`, and one `b`."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.table = np.eye(STATES)[random.integers(STATES, size=(STATES, ACTIONS, 4))].mean(axis=2)
        self.table[-2:] = np.eye(STATES)[-2:, None]
        self.table[random.random(STATES) < 0.3, 1] = 0
        self.labels = {"a": [STATES - 2], "b": [STATES - 1, int(random.integers(1, STATES - 2))]}
        self.pay = random.integers(5, size=(STATES, ACTIONS))

    def moves(self, state):
        rows = enumerate(self.table[state].tolist())
        return {action: [(p, to) for to, p in enumerate(row) if p] for action, row in rows if any(row)}

    def text(self):
        lines = ["mdp", f"module m s : [0..{STATES - 1}];"]
        for state in range(STATES):
            for action, outcomes in self.moves(state).items():
                lines.append(f"[a{action}] s={state} -> " + " + ".join(f"{p}:(s'={to})" for p, to in outcomes) + ";")
        lines += ["endmodule", 'rewards "pay"']
        lines += [f"[a{action}] s={state} : {pay};" for (state, action), pay in np.ndenumerate(self.pay)]
        lines += ["endrewards"]
        lines += [f'label "{name}" = ' + "|".join(f"s={s}" for s in at) + ";" for name, at in self.labels.items()]
        return "\n".join(lines)

    def best_chance_of_a_before_b(self):
        """By trying every positional strategy."""
        going = np.setdiff1d(np.arange(STATES), [*self.labels["a"], *self.labels["b"]])
        chances = []
        for actions in itertools.product(*(self.moves(state) for state in going)):
            chain = np.eye(STATES)
            chain[going] = self.table[going, actions]
            chances.append(np.linalg.matrix_power(chain, 2**14)[0, STATES - 2])
        return max(chances)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))])
def test_every_source_gives_the_same_values(seed, tmp_path):
    world = World(seed)
    arrays = mg.from_arrays(world.table, world.labels, rewards={"pay": world.pay})
    function = mg.from_function(
        0,
        world.moves,
        lambda state: {name: state in at for name, at in world.labels.items()},
        rewards={"pay": lambda state, action: world.pay[state, action]},
    )
    models = [mg.load_model(world.text()), function, arrays]
    for number, model in enumerate(models[:]):
        export.to_umb(model, tmp_path / f"{number}.umb")
        models.append(mg.load_model(tmp_path / f"{number}.umb"))
    expected, *others = ([mg.query(model, asked).value for asked in PROPERTIES] for model in models)
    assert expected[0] == pytest.approx(world.best_chance_of_a_before_b())
    for values in others:
        assert values == pytest.approx(expected, abs=1e-6)
    assert len({model.states for model in models}) == 1
