"""Models from Python functions."""

import dataclasses
import enum
import itertools
import pickle
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pytest
from gymnasium.envs.toy_text.frozen_lake import MAPS

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.core.limits import Limits
from mungo_gym.export import to_prism
from mungo_gym.model.functions import model as function_models


class Robot(NamedTuple):
    x: int
    battery: int


def moves(robot):
    if robot.battery == 0 or robot.x == 2:
        return {}
    tired = robot._replace(battery=robot.battery - 1)
    return {"go": [(0.5, tired._replace(x=robot.x + 1)), (0.5, tired)], "wait": [(1, tired)]}


def robot(start=Robot(0, 3), moves=moves):  # noqa: B008
    return mg.from_function(start, moves, lambda r: {"goal": r.x == 2}, rewards={"time": lambda r, action: 1})


def value(model, text):
    return mg.query(model, text).value


def optimum(model, formula):
    return mg.check(mg.make(model, ltl=formula)).probability


def chain(*states):
    following = dict(itertools.pairwise(states))
    return mg.from_function(states[0], lambda s: {"on": [(1, following[s])]} if s in following else {})


@pytest.fixture
def few_first_states(monkeypatch):
    monkeypatch.setattr(function_models, "FIRST_STATES", Limits(max_states=20))


def test_fields_labels_and_rewards_answer_properties():
    model = robot()
    assert value(model, 'Pmax=? [ F "goal" & battery>0 ]') == pytest.approx(0.25)
    assert value(model, 'R{"time"}min=? [ F "deadlock" ]') == pytest.approx(2.75)
    assert optimum(model, "F goal") == pytest.approx(0.5)
    assert model.decode(0) == Robot(0, 3)


def test_the_gambler_has_the_catalogues_optimum():
    def bets(x):
        return {stake: [(0.5, x + stake), (0.5, x - stake)] for stake in (1, 2, 3) if stake <= min(x, 7 - x)}

    model = mg.from_function(5, bets, lambda x: {"rich": x == 7, "poor": x == 1})
    assert optimum(model, "!poor U (rich | (poor & X(!poor U rich)))") == pytest.approx(5 / 7)


@pytest.mark.slow
def test_the_large_lake_has_the_catalogues_optimum():
    rows, steps = MAPS["8x8"], [(-1, 0), (0, 1), (1, 0), (0, -1)]

    def slide(at):
        ends = [(min(max(at[0] + dx, 0), 7), min(max(at[1] + dy, 0), 7)) for dx, dy in steps]
        slides = {aim: [(1 / 3, ends[(aim + turn) % 4]) for turn in (-1, 0, 1)] for aim in range(4)}
        return {} if rows[at[1]][at[0]] in "HG" else slides

    model = mg.from_function((0, 0), slide, lambda at: {"H": "hole", "G": "goal"}.get(rows[at[1]][at[0]]))
    assert optimum(model, "!hole U goal") == pytest.approx(1)
    within = 'Pmax=? [ F<=100 "goal" ]'
    assert value(model, within) == pytest.approx(value(mg.make("Mungo/frozen-lake-8x8-v0").unwrapped.model, within))


def test_tic_tac_toe_is_a_draw():
    def has_won(board, mark):
        lines = board[:3], board[3:6], board[6:], board[::3], board[1::3], board[2::3], board[::4], board[2:7:2]
        return mark * 3 in lines

    def turn(board):
        return 1 - board.count(".") % 2

    def play(board):
        free = [] if has_won(board, "x") or has_won(board, "o") else [at for at in range(9) if board[at] == "."]
        return {at: [(1, board[:at] + "xo"[turn(board)] + board[at + 1 :])] for at in free}

    model = mg.from_function("." * 9, play, lambda b: {"won": has_won(b, "x"), "lost": has_won(b, "o")}, player=turn)
    assert model.states == 5478
    assert (optimum(model, "!lost U (deadlock & !lost)"), optimum(model, "F won")) == (1, 0)


def test_starts_and_outcomes_that_are_listed_twice_add_up():
    model = robot([Robot(2, 0), Robot(0, 0), Robot(2, 0)])
    assert optimum(model, "F goal") == pytest.approx(2 / 3)
    third = Fraction(1, 3)
    model = mg.from_function(0, lambda s: {} if s else {"a": [(third, 1), (third, 2), (0, 3), (third, 1)]})
    assert (model.states, model.mdp.probability[:2].tolist()) == (3, pytest.approx([2 / 3, 1 / 3]))


class Mode(enum.Enum):
    SLOW = "s"
    FAST = "f"


class Gear(enum.Enum):
    LOW = 5
    HIGH = 9


@dataclasses.dataclass(frozen=True)
class Car:
    at: Robot
    mode: Mode
    gear: Gear
    fuel: float
    load: object
    colour: str
    lit: bool


FIRST = Car(Robot(0, 1), Mode.SLOW, Gear.LOW, 0.75, None, "red", False)
SECOND = Car(Robot(-3, 1), Mode.FAST, Gear.HIGH, 0.25, 0, "blue", True)


@pytest.mark.parametrize(
    "text", ["at_x=-3", "mode=FAST", "gear=9", "gear=HIGH", "fuel<0.5", "load=0", "load!=None", "colour=blue", "lit"]
)
def test_properties_read_fields_of_every_kind(text):
    assert chain(FIRST, SECOND).truths([text]).tolist() == [[False, True]]


def test_states_without_fields_have_variables_too():
    assert chain(3, 4, "done").truths(["state=4", "state=done"]).tolist() == [[0, 1, 0], [0, 0, 1]]
    assert chain((0, (1, 2)), (1, (1, 3))).variables == ("state_0", "state_1_0", "state_1_1")
    assert chain((), (1,), frozenset("ab"), 2**70).decode(3) == 2**70


def test_a_record_keeps_its_fields_beside_other_states():
    model = chain(Robot(0, 1), Robot(1, 1), "crashed")
    assert model.truths(["x=0", "x=1", "state=crashed"]).tolist() == np.eye(3).tolist()


@pytest.mark.parametrize(
    ("actions", "names"),
    [
        ([3, 1], ("0", "1", "2", "3")),
        ([1, -1], ("-1", "1")),
        ([Mode.FAST], ("SLOW", "FAST")),
        (["b", (0, 1), "a"], ("b", "(0, 1)", "a")),
        ([1, "1"], ("1", "'1'")),
    ],
)
def test_actions_have_an_order_and_keep_their_outcomes_and_rewards(actions, names):
    model = mg.from_function(
        "start",
        lambda s: {action: [(1, place)] for place, action in enumerate(actions)} if s == "start" else {},
        rewards={"place": lambda s, action: actions.index(action)},
    )
    assert model.action_names == names
    for choice in range(len(actions)):
        place = actions.index(model.decode_action(model.explored.action[choice]))
        assert model.decode(model.mdp.successor[choice]) == model.rewards()[choice] == place


@pytest.mark.parametrize(
    "labels", [[None, "a", "c", "ac"], [(), {"a"}, ["c", None], "a c"], [{}, {"a": 1}, "c", "a,c"]]
)
def test_labels_come_in_every_form(labels):
    model = mg.from_function([0, 1, 2, 3], lambda s: {}, labels.__getitem__)
    assert model.truths(["a", "c"]).tolist() == [[0, 1, 0, 1], [0, 0, 1, 1]]


@pytest.mark.parametrize(
    ("outcomes", "cause"),
    [
        ([(0.5, 1), (0.4, 2)], "sum to 0.9"),
        ([], "sum to 0"),
        ([(1.5, 1), (-0.5, 2)], "is -0.5"),
        ([(1, 1), (float("nan"), 2)], "is nan"),
        ([(1, [2])], r"\[2\] cannot be hashed"),
        ([(Robot(1, 1), 1.0)], "list of pairs"),
        ((1, 2), "list of pairs"),
        ({(0, 1): 0.5, (1, 1): 0.5}, "list of pairs"),
        ([(1, 2, 0, False)], "list of pairs"),
        (None, "list of pairs"),
    ],
)
def test_wrong_outcomes_name_the_state_and_the_action(outcomes, cause):
    with pytest.raises(mg.ModelError, match=rf"Robot\(x=0, battery=3\) under the action 'go'.*{cause}"):
        robot(moves=lambda state: {"wait": [(1, state)], "go": outcomes} if state == (0, 3) else {})


@pytest.mark.parametrize("role", ["moves", "labels", "player", "rewards"])
def test_an_exception_is_chained_and_a_wrong_result_is_refused(role):
    def build(result):
        sound = {"moves": moves, "labels": lambda r: None, "player": lambda r: 0, "rewards": lambda r, action: 0}
        given = sound | {role: lambda r, *action: result() if r == (1, 1) else sound[role](r, *action)}
        mg.from_function(Robot(0, 3), **given | {"rewards": {"time": given["rewards"]}})

    with pytest.raises(mg.ModelError, match=r"Robot\(x=1, battery=1\).*ZeroDivisionError") as raised:
        build(lambda: 1 / 0)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)
    with pytest.raises(mg.ModelError, match=r"Robot\(x=1, battery=1\).*not \[2\]"):
        build(lambda: [2])


@pytest.mark.parametrize("options", [{"unsafe_hash": True}, {"eq": False}])
def test_a_state_that_is_changed_in_place_is_refused(options):
    def push(box):
        box.x = min(box.x + 1, 3)
        return {"push": [(1, box)]}

    with pytest.raises(mg.ModelError, match=r"Box\(x=0\) was changed in place, to Box\(x=1\).*push"):
        mg.from_function(dataclasses.make_dataclass("Box", ["x"], **options)(0), push)


def test_the_fingerprint_is_of_what_the_model_does():
    def reordered(state):
        return {action: [(p / 2, to) for p, to in outcomes * 2] for action, outcomes in moves(state).items()}

    assert robot().definition == robot(moves=reordered).definition
    assert robot().fingerprint != robot(Robot(0, 4)).fingerprint


@pytest.mark.filterwarnings("ignore:.*deadlock")
def test_a_model_with_lambdas_is_pickled_and_exported():
    copy = pickle.loads(pickle.dumps(robot()))
    assert (copy.definition, copy.decode(0)) == (robot().definition, Robot(0, 3))
    assert value(mg.load_model(to_prism(copy)), 'Pmax=? [ F "goal" & battery>0 ]') == pytest.approx(0.25)


def endless(labels=lambda r: {"far": r.battery >= 30}, **options):
    def walk(r):
        return {"on": [(1, Robot(1 - r.x, r.battery + 1))], "stay": [(1, r)]}

    return mg.from_function(Robot(0, 0), walk, labels, rewards={"charge": lambda r, action: r.battery}, **options)


def test_an_endless_world_names_the_field_that_grows(few_first_states):
    with pytest.raises(mg.LimitError, match=r"limit of 100 .*'battery' keeps growing"):
        mg.make(endless(max_states=100), ltl="F far")
    with pytest.raises(mg.LimitError, match=r"limit of 50 .*'battery' keeps growing"):
        mg.query(endless(), 'Pmax=? [ F "far" ]', max_states=50)


@pytest.mark.slow
def test_an_endless_world_is_stepped_and_learned_on_the_fly(few_first_states, tmp_path):
    def make():
        return mg.make(pickle.loads(pickle.dumps(endless())), ltl="F far", on_the_fly=True, observation="factored")

    env = make()
    env.reset(seed=0, options={"state": {"x": 0, "battery": 28}})
    steps = [env.step(0) for _ in range(2)]
    assert ["far" in step[4]["labels"] for step in steps] == [False, True]
    assert env.unwrapped.decode(steps[-1][0])[0] == Robot(0, 30)
    agent = QLearning(env, seed=0).learn(steps=200)
    agent.save(tmp_path / "agent")
    assert QLearning.load(tmp_path / "agent", make()).fingerprint == agent.fingerprint


def test_a_label_may_first_turn_up_on_the_fly(few_first_states):
    model = endless(lambda r: ["far"] if r.battery == 40 else [])
    with pytest.warns(mg.MungoWarning, match="'far' has not turned up"):
        env = mg.make(model, ltl="F far", on_the_fly=True, observation="factored")
    env.reset(seed=0)
    assert ["far" in env.step(0)[4]["labels"] for _ in range(40)] == [False] * 39 + [True]


def test_a_large_world_is_explored_when_it_is_needed(few_first_states):
    model = robot(Robot(0, 12))
    assert not model.is_explored
    assert model.variables == ("x", "battery")
    assert value(model, 'Pmax=? [ F "goal" ]') == pytest.approx(1 - 13 / 2**12)


def test_symbols_and_fractions_are_stepped_on_the_fly(few_first_states):
    def drive(car):
        return {"on": [(1, dataclasses.replace(car, fuel=car.fuel + 0.5, colour=car.colour + "!"))]}

    model = mg.from_function(FIRST, drive, lambda car: {"full": car.fuel > 99})
    env = mg.make(model, ltl="F full", on_the_fly=True, observation="factored")
    env.reset(seed=0)
    observation = [env.step(0)[0] for _ in range(30)][-1]
    assert env.unwrapped.decode(observation)[0] == dataclasses.replace(FIRST, fuel=15.75, colour="red" + "!" * 30)


@pytest.mark.parametrize("state", [SECOND, {"colour": "blue"}, {"mode": Mode.FAST}, {"lit": True}])
def test_reset_takes_a_state_in_the_users_terms(state):
    env = mg.make(chain(FIRST, SECOND), ltl="G F lit")
    assert env.unwrapped.decode(env.reset(options={"state": state})[0])[0] == SECOND
    with pytest.raises(mg.OptionError, match="has no state 7"):
        env.reset(options={"state": 7})


def test_any_action_is_exported_under_a_name_that_prism_reads():
    model = mg.from_function(0, lambda s: {action: [(1, s)] for action in (0, -1, (0, 1), "go on")})
    assert mg.load_model(to_prism(model)).action_names == ("a0", "m1", "a0_1", "go_on")
