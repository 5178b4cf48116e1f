"""UMB files: those written here by hand from the format's specification, our own, and Storm's."""

import gzip
import io
import json
import lzma
import pickle
import random
import tarfile
import tracemalloc
import warnings

import numpy as np
import pytest
from support import DUEL, module

import mungo_gym as mg
from mungo_gym import export
from mungo_gym.cli import main
from mungo_gym.core.arrays import Mdp, ints
from mungo_gym.expressions.variables import Variable
from mungo_gym.model.arrays import ArrayModel

DOUBLE, BOOL = {"type": "double"}, {"type": "bool"}
PROBABILITIES, TARGETS = "branch-to-probability.bin", "branch-to-target.bin"
VALUATIONS = "valuations/states/valuations.bin"


def words(*values, dtype="<u8"):
    return np.array(values, dtype).tobytes()


def doubles(*values):
    return words(*values, dtype="<f8")


def rationals(bits, *pairs):
    return b"".join(number.to_bytes(bits // 16, "little", signed=True) for pair in pairs for number in pair)


def coin(system=(), files=(), **index):
    """State 2 starts, and may flip for the goal, state 0, or quit to state 3. Only a branch of chance 0 leads to 1.

    A flip pays 1 for the state, 2 for the choice, and 6 on the branch that wins, whose chance is 1/3.
    """
    counts = {"players": 1, "states": 4, "initial-states": 1, "choices": 5, "choice-actions": 2, "branches": 8}
    variables = [
        {"name": "won", "type": {"type": "bool", "size": 2}},
        {"name": "x", "type": {"type": "int", "size": 9}, "is-optional": True, "offset": 10},
        {"padding": 4},
    ]
    index = {
        "format-version": 1,
        "format-revision": 0,
        "transition-system": {"time": "discrete", "branch-probability-type": DOUBLE}
        | {f"#{name}": count for name, count in counts.items()}
        | dict(system),
        "annotations": {
            "aps": {"g": {"alias": "goal", "applies-to": ["states"], "type": BOOL}},
            "rewards": {"r": {"applies-to": ["states", "choices", "branches"], "type": DOUBLE}},
        },
        "valuations": {"states": {"unique": True, "classes": [{"variables": variables}]}},
    } | index
    packed = [won | 4 | (x - 10) % 512 << 3 for won, x in ((2, -200), (0, 1), (0, 12), (0, 3))]
    return {
        "index.json": json.dumps(index).encode(),
        "state-to-choices.bin": words(0, 1, 2, 4, 5),
        "state-is-initial.bin": words(0b100),
        "choice-to-branches.bin": words(0, 1, 2, 3, 7, 8),
        TARGETS: words(0, 1, 3, 2, 0, 2, 1, 3),
        PROBABILITIES: doubles(1, 1, 1, 1 / 2, 1 / 3, 1 / 6, 0, 1),
        "actions/choices/values.bin": words(1, 1, 1, 0, 1, dtype="<u4"),
        "actions/choices/string-mapping.bin": words(0, 4, 8),
        "actions/choices/strings.bin": b"flipquit",
        "annotations/aps/g/states/values.bin": words(0b1),
        "annotations/rewards/r/states/values.bin": doubles(0, 0, 1, 0),
        "annotations/rewards/r/choices/values.bin": doubles(0, 0, 0, 2, 0),
        "annotations/rewards/r/branches/values.bin": doubles(0, 0, 0, 0, 6, 0, 99, 0),
        VALUATIONS: words(*packed, dtype="<u2"),
    } | dict(files)


def tar(files, **options):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", **options) as archive:
        for name, data in files.items():
            if data is not None:
                entry = tarfile.TarInfo(name)
                entry.size = len(data)
                archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.umb"


@pytest.fixture
def load(path):
    def load(files, **options):
        path.write_bytes(tar(files) if isinstance(files, dict) else files)
        return mg.load_model(path, **options)

    return load


def value(model, property):
    return pytest.approx(mg.query(model, property).value, rel=1e-6)


def assert_is_coin(model):
    assert model.valuations().tolist() == [[0, 12], [1, -200], [0, 3]]
    assert [model.action_name(action) for action in model.explored.action] == ["flip", "quit", "quit", "quit"]
    assert model.mdp.successor.tolist() == [0, 1, 2, 1, 2]
    assert model.mdp.probability == pytest.approx([2 / 3, 1 / 3, 1, 1, 1], rel=1e-15)
    assert model.rewards("r") == pytest.approx([5, 1, 0, 0])
    assert model.truths(["goal"]).tolist() == [[False, True, False]]


@pytest.mark.parametrize("compress", [bytes, gzip.compress, lzma.compress])
def test_a_file_is_read_as_the_specification_says(load, compress):
    model = load(compress(tar(coin())))
    assert_is_coin(model)
    assert value(model, 'Rmin=? [ F "goal" & won & x=-200 ]') == 15
    assert_is_coin(pickle.loads(pickle.dumps(model)))


@pytest.mark.parametrize("format", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_names_may_be_long_and_the_index_may_come_last(load, format):
    files = {"./" + name.replace("/g/", f"/{'g' * 150}/"): data for name, data in reversed(coin().items())}
    files["./index.json"] = files["./index.json"].replace(b'"g"', b'"%s"' % (b"g" * 150))
    assert_is_coin(load(tar(files, format=format)))


@pytest.mark.parametrize(("bits", "scale"), [(128, 1), (128, 2**60), (256, 1), (256, 3**70)])
def test_rationals_of_any_width_are_read(load, bits, scale):
    pairs = [(top * scale, bottom * scale) for top, bottom in [(1, 1)] * 3 + [(1, 2), (1, 3), (1, 6), (0, 1), (1, 1)]]
    type = {"type": "rational", "size": bits}
    assert_is_coin(load(coin({"branch-probability-type": type}, {PROBABILITIES: rationals(bits, *pairs)})))
    paid = {"annotations/rewards/r/states/values.bin": rationals(bits, *[(-scale, 4 * scale)] * 4)}
    model = load(coin(files=paid, annotations={"rewards": {"r": {"applies-to": ["states"], "type": type}}}))
    assert model.rewards().tolist() == [-0.25] * 4


def test_states_that_the_variables_do_not_tell_apart_keep_their_numbers(load):
    model = load(coin(valuations={}))
    assert (model.variables, model.valuations().tolist()) == (("state",), [[2], [0], [3]])
    byte = {"type": "uint", "size": 8}
    classes = [{"variables": [{"name": name, "type": byte} for name in names]} for names in ("x", "yx")]
    files = {
        VALUATIONS: bytes([5, 9, 6, 9, 7, 5]),
        "valuations/states/valuation-to-class.bin": words(0, 1, 1, 0, dtype="<u4"),
    }
    with pytest.warns(mg.MungoWarning, match=r"variable\(s\) y are left out"):
        model = load(coin(files=files, valuations={"states": {"classes": classes}}))
    assert (model.variables, model.valuations().tolist()) == (("x", "state"), [[7, 2], [5, 0], [5, 3]])


def test_a_state_without_choices_is_a_deadlock(load):
    with pytest.warns(mg.MungoWarning, match="1 deadlock state"):
        model = load(coin(files={"state-to-choices.bin": words(0, 0, 2, 4, 5)}))
    assert model.truths(["deadlock"]).tolist() == [[False, True, False]]
    assert value(model, 'Rmin=? [ F "deadlock" ]') == 15


def test_a_label_that_is_not_the_built_in_one_of_its_name_is_kept(load):
    labels = {"aps": {"g": {"alias": "init", "applies-to": ["states"], "type": BOOL}}}
    with pytest.warns(mg.MungoWarning, match="called 'init_'"):
        assert load(coin(annotations=labels)).truths(["init", "init_"]).tolist() == [[1, 0, 0], [0, 1, 0]]


def test_probabilities_that_nearly_sum_to_1_are_scaled(load):
    with pytest.warns(mg.MungoWarning, match="state 2 sum to 0.99999"):
        model = load(coin(files={PROBABILITIES: doubles(1, 1, 1, 0.333333, 0.333333, 0.333333, 0, 1)}))
    assert_is_coin(model)


def reward(**given):
    return {"rewards": {"r": {"applies-to": ["states"], "type": DOUBLE} | given}}


REFUSED = {
    "CTMC": (mg.ModelError, coin({"time": "stochastic"})),
    "Markov automata": (mg.ModelError, coin({"time": "urgent-stochastic"})),
    "POMDP": (mg.ModelError, coin({"#observations": 2})),
    "intervals for probabilities": (mg.ModelError, coin({"branch-probability-type": {"type": "double-interval"}})),
    "intervals for the reward 'r'": (mg.ModelError, coin(annotations=reward(type={"type": "rational-interval"}))),
    "distribution of values": (mg.ModelError, coin(annotations=reward(**{"probability-type": DOUBLE}))),
    "'r' on 'players'": (mg.ModelError, coin(annotations=reward(**{"applies-to": ["players"]}))),
    "no probabilities": (mg.ModelError, coin({"branch-probability-type": None}, {PROBABILITIES: None})),
    "version 2": (mg.ModelError, coin(**{"format-version": 2})),
    "no initial state": (mg.ModelError, coin({"#initial-states": 0})),
    "chain has several choices": (mg.ModelError, coin({"#players": 0})),
    "state 2 sum to 0.5, not 1": (mg.ModelError, coin(files={PROBABILITIES: doubles(1, 1, 1, 0.5, 0, 0, 0, 1)})),
    "not finite": (mg.ModelError, coin(files={"annotations/rewards/r/states/values.bin": doubles(np.inf, 0, 0, 0)})),
    "not UMB": (mg.ParseError, b"mdp\nmodule m endmodule\n"),
    "no index.json": (mg.ParseError, coin(files={"index.json": None})),
    "not JSON": (mg.ParseError, coin(files={"index.json": b"[" * 10**5})),
    "whole number for '#states'": (mg.ParseError, coin({"#states": "4"})),
    "no branch-to-target.bin": (mg.ParseError, coin(files={TARGETS: None})),
    "has 8 bytes, where index.json implies 64": (mg.ParseError, coin(files={TARGETS: words(0)})),
    "entry 7 of branch-to-target.bin": (mg.ParseError, coin(files={TARGETS: words(*[0] * 7, 2**32)})),
    "entry 0 of state-to-player.bin": (mg.ParseError, coin(files={"state-to-player.bin": words(1, 0)})),
    "entry 1 of branch-to-probability.bin": (mg.ParseError, coin(files={PROBABILITIES: doubles(1, np.nan, *[1] * 6)})),
    "must rise from 0 to 5": (mg.ParseError, coin(files={"state-to-choices.bin": words(0, 2, 1, 4, 5)})),
    "2 initial states": (mg.ParseError, coin(files={"state-is-initial.bin": words(0b101)})),
    "not UTF-8": (mg.ParseError, coin(files={"actions/choices/strings.bin": b"\xff" * 8})),
    "twice": (mg.ParseError, coin(files={"./" + TARGETS: bytes(64)})),
    "denominator 0": (
        mg.ParseError,
        coin({"branch-probability-type": {"type": "rational"}}, {PROBABILITIES: bytes(128)}),
    ),
    "1,000,000,000 states, passes the limit": (mg.LimitError, coin({"#states": 10**9})),
    "1,000,000,000 transitions, passes the limit": (mg.LimitError, coin({"#branches": 10**9})),
    "unpacks to": (mg.LimitError, coin({"branch-probability-type": {"type": "rational", "size": 2**40}})),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_no_model_of_ours_is_refused_by_name(load, cause):
    error, files = REFUSED[cause]
    with pytest.raises(error, match=f"model.umb.*{cause}"):
        load(files)


@pytest.mark.parametrize("name", ["index.json", TARGETS, VALUATIONS, "actions/choices/strings.bin", "other", "header"])
def test_a_bomb_is_refused_by_its_header(load, name):
    entry = tarfile.TarInfo(name)
    entry.size, entry.type = 2**31, tarfile.XHDTYPE if name == "header" else tarfile.REGTYPE
    index = tar({"index.json": coin()["index.json"]})[:1536] * (name != "index.json")
    bomb = gzip.compress(index + entry.tobuf()) + gzip.compress(bytes(2**20)) * 2**11
    tracemalloc.start()
    try:
        with pytest.raises(mg.MungoError, match=r"2,147,483,648|far more than its model can need"):
            load(bomb)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compress", [bytes, gzip.compress, lzma.compress])
def test_an_archive_that_is_cut_short_is_refused(load, compress):
    whole = compress(tar(coin()))
    end = len(whole.rstrip(b"\0")) if compress is bytes else len(whole) - 1
    for length in [*range(0, end, 512 if compress is bytes else 64), end]:
        with pytest.raises(mg.ParseError, match=r"cut short|not UMB"):
            load(whole[:length])


@pytest.mark.slow
def test_no_change_of_a_byte_or_of_an_entry_of_the_index_gives_a_stray_exception(load):
    def variants(node):
        yield from (None, -1, 0, 3, 2**70, 0.5, True, "", "string", [], [[]], {})
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            for other in variants(node[key]):
                yield (copy := node.copy(), copy.__setitem__(key, other))[0]

    def changed(data):
        place = rng.randrange(len(data))
        return data[:place] + bytes([rng.randrange(256)]) + data[place + 1 :]

    rng, files = random.Random(0), coin()
    archives = [files | {"index.json": json.dumps(each).encode()} for each in variants(json.loads(files["index.json"]))]
    archives += [files | {name: changed(data)} for name, data in files.items() for _ in range(30)]
    archives += [changed(compress(tar(files))) for compress in (bytes, gzip.compress) for _ in range(200)]
    refused = 0
    for archive in archives:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mg.MungoWarning)
            try:
                load(archive)
            except mg.MungoError:
                refused += 1
    assert refused > len(archives) / 2


WALK = module(
    """x : [-1..300] init 0; b : bool; n : int init -7;
    [go] x=0 -> 1/3 : (x'=300) + 2/3 : (x'=1) & (b'=true); [go] x=0 -> (x'=-1);
    [back] x=1 -> 0.5 : (x'=0) & (n'=9) + 0.5 : (x'=-1); [stay] x=300 -> true;""",
    "mdp",
    after="""label "Far" = x=300; rewards "time" true : 1; [go] true : 0.1; endrewards
    rewards "fuel" [back] true : 2; endrewards rewards x=1 : 3; endrewards""",
)
CHAIN = module(
    "x : [0..2]; [a] x<2 -> (x'=x+1); [] true -> (x'=0);", "dtmc", "init x<2 endinit rewards [a] true : 1; endrewards"
)
ignore_deadlocks = pytest.mark.filterwarnings("ignore:.*deadlock state")


@ignore_deadlocks
@pytest.mark.parametrize(
    ("source", "compression"),
    [(WALK, "gzip"), (CHAIN, "xz"), (DUEL, "none"), ("slip = 0.2\n\n@.g\n.#h\n", "gzip")],
    ids=["mdp", "chain", "game", "map"],
)
def test_a_round_trip_keeps_the_model(path, source, compression):
    model = mg.load_model(source)
    export.to_umb(model, path, compression)
    back = mg.load_model(str(path))
    for name in ("fingerprint", "type", "players", "variables", "action_names", "labels", "reward_names"):
        assert getattr(back, name) == getattr(model, name)
    assert [each[:5] for each in back.declarations] == [each[:5] for each in model.declarations]
    labels = [*model.labels, "init", "deadlock"]
    assert np.array_equal(back.truths(labels), model.truths(labels))
    for structure in range(len(model.reward_names)):
        assert back.rewards(structure) == pytest.approx(model.rewards(structure), rel=1e-15)
        assert np.array_equal(back.state_rewards(structure), model.state_rewards(structure))


def test_unequal_chances_of_starting_are_kept(path):
    mdp = Mdp(ints([0, 1, 2]), ints([0, 1, 2]), ints([0, 1]), np.ones(2))
    model = ArrayModel("two", mdp, ints([0, 0]), ["a"], [Variable("x", 0, 1)], ints([[0], [1]]), starts=[0.25, 0.75])
    with pytest.warns(mg.MungoWarning, match="unequal chances"):
        export.to_umb(model, path)
    assert mg.load_model(path).starts.tolist() == [0.25, 0.75]


def test_the_command_writes_and_reads_it(path, capsys):
    (source := path.with_suffix(".prism")).write_text(DUEL)
    assert main(["check", str(source), "-L", "F a", "--umb-model", str(path)]) == 0
    capsys.readouterr()
    assert main(["check", str(path), "-L", "F a", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["probability"] == pytest.approx(0.625)
    with pytest.raises(mg.OptionError, match="no constants"):
        mg.make(path, ltl="F a", constants={"N": 1})
    with pytest.raises(mg.LimitError, match="max_states"):
        mg.make(path, ltl="F a", max_states=4)


# From x=0 the first [go] ends far with the chance p = 1/3 + p/3, and is taken 3/2 times, and [back] once.
ANSWERS = {'Pmax=? [ F "Far" ]': 0.5, 'Pmin=? [ F "deadlock" ]': 0.5, 'R{"fuel"}max=? [ F "Far" | "deadlock" ]': 2}
ANSWERS['R{"time"}max=? [ F "Far" | "deadlock" ]'] = 1.5 * 1.1 + 1


@pytest.fixture
def stormpy():
    return pytest.importorskip("stormpy")


def storm_answer(stormpy, model, property):
    result = stormpy.model_checking(model, stormpy.parse_property(property), environment=stormpy.environments.sound())
    return pytest.approx(result.get_value(model.initial_states[0]), rel=1e-5)


def storm_writes(stormpy, description, path, compression="DEFAULT", number=float):
    building, writing = stormpy.BuilderOptions(build_full=True), stormpy.io.UmbExportOptions()
    building.set_build_state_valuations()
    building.set_build_choice_labels()
    writing.compression = getattr(stormpy.io.CompressionMode, compression)
    stormpy.io.export_to_umb(stormpy.build_model[number](description, options=building), path, options=writing)


def storm_program(stormpy, text, path):
    path.with_suffix(".prism").write_text(text)
    return stormpy.parse_prism_program(str(path.with_suffix(".prism")))


@ignore_deadlocks
@pytest.mark.parametrize("compression", ["gzip", "xz", "none"])
def test_storm_reads_what_we_write(stormpy, path, compression):
    export.to_umb(mg.load_model(WALK), path, compression)
    stormpy.io.import_umb(path).validate_or_throw()
    model = stormpy.build_model_from_umb(path)
    assert {property: storm_answer(stormpy, model, property) for property in ANSWERS} == ANSWERS
    assert {"go", "back", "stay"} <= set(model.choice_labeling.get_labels())
    stormpy.io.export_to_umb(model, path)
    back, ours = mg.load_model(path), mg.load_model(WALK)
    assert np.array_equal(back.valuations()[:, [back.variables.index(name) for name in "xbn"]], ours.valuations())


@ignore_deadlocks
@pytest.mark.parametrize("compression", ["GZIP", "XZ", "NO_COMPRESSION"])
def test_we_read_what_storm_writes(stormpy, path, compression):
    storm_writes(stormpy, storm_program(stormpy, WALK, path), path, compression)
    model = mg.load_model(path)
    assert {property: value(model, property) for property in ANSWERS} == ANSWERS
    assert value(model, "Pmax=? [ F x=300 & b & n=9 ]") == 0.5 - 1 / 3
    assert (set(model.action_names), set(model.reward_names)) == ({"go", "back", "stay"}, {"", "time", "fuel"})


def test_games_and_chains_pass_through_storm(stormpy, path):
    storm_writes(stormpy, storm_program(stormpy, DUEL, path), path)
    assert value(path, '<<she>> Pmax=? [ F "a" ]') == 0.625
    for text, property, answer in (
        (DUEL, '<<he>> Pmax=? [ F "a" ]', 0.75),
        (CHAIN, "filter(max, R=? [ F x=2 ], x=0)", 3),
    ):
        export.to_umb(mg.load_model(text), path)
        stormpy.io.export_to_umb(stormpy.build_model_from_umb(path), path)
        assert value(path, property) == answer
        assert len(mg.load_model(path).starts) == len(mg.load_model(text).starts)


def test_storms_chains_in_continuous_time_are_refused(stormpy, path):
    storm_writes(stormpy, storm_program(stormpy, module("x : bool; <> true -> 3 : (x'=!x);", "ctmc"), path), path)
    with pytest.raises(mg.ModelError, match="CTMC"):
        mg.load_model(path)


def test_storms_intervals_are_refused(stormpy, path):
    text = module("x : bool; [] true -> [0.2, 0.6] : (x'=true) + [0.4, 0.8] : (x'=false);", "mdp")
    storm_writes(stormpy, storm_program(stormpy, text, path), path, number=stormpy.Interval)
    with pytest.raises(mg.ModelError, match="intervals"):
        mg.load_model(path)


@pytest.mark.parametrize(("bits", "scale"), [(128, 1), (256, 3**70)])
def test_storm_reads_rationals_and_rewards_on_branches_alike(stormpy, load, path, bits, scale):
    pairs = [(top * scale, bottom * scale) for top, bottom in [(1, 1)] * 3 + [(1, 2), (1, 3), (1, 6), (1, 1)]]
    counts = {"#branches": 7, "#branch-actions": 0, "#observations": 0}
    files = {
        PROBABILITIES: rationals(bits, *pairs),
        TARGETS: words(0, 1, 3, 0, 2, 3, 3),
        "choice-to-branches.bin": words(0, 1, 2, 3, 6, 7),
        "annotations/rewards/r/branches/values.bin": doubles(0, 0, 0, 4, 0, 6, 0),
        VALUATIONS: None,
    }
    ours = load(coin(counts | {"branch-probability-type": {"type": "rational", "size": bits}}, files, valuations={}))
    options = stormpy.io.UmbImportOptions()
    options.value_type, options.build_state_valuations = stormpy.io.UmbImportValueType.DOUBLE, False
    theirs = stormpy.build_model_from_umb(path, options=options)
    theirs.reduce_to_state_based_rewards()
    for property, answer in (('Pmax=? [ F "goal" ]', 0.75), ('R{"r"}max=? [ C ]', 9)):
        assert value(ours, property) == answer
        assert storm_answer(stormpy, theirs, property) == answer


def test_a_jani_model_comes_in_through_storm(stormpy, path):
    """A gambler with 1 of 3 coins wins a bet with the chance 0.4, and pays 1 for each."""

    def bet(chance, change):
        coins = {"ref": "coins", "value": {"op": "+", "left": "coins", "right": change}}
        return {"location": "table", "probability": {"exp": chance}, "assignments": [coins, {"ref": "fee", "value": 1}]}

    def edge(action, test, *destinations):
        return {"location": "table", "action": action, "guard": {"exp": test}, "destinations": destinations}

    over = {"op": "=", "left": {"op": "%", "left": "coins", "right": 3}, "right": 0}
    edges = [
        edge("bet", {"op": "¬", "exp": over}, bet(0.4, 1), bet(0.6, -1)),
        edge("rest", over, {"location": "table"}),
    ]
    coins = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 3}
    jani = {
        "jani-version": 1,
        "name": "gambler",
        "type": "mdp",
        "actions": [{"name": "bet"}, {"name": "rest"}],
        "variables": [
            {"name": "coins", "type": coins, "initial-value": 1},
            {"name": "fee", "type": "real", "transient": True, "initial-value": 0},
        ],
        "automata": [{"name": "one", "locations": [{"name": "table"}], "initial-locations": ["table"], "edges": edges}],
        "system": {
            "elements": [{"automaton": "one"}],
            "syncs": [{"synchronise": [name], "result": name} for name in ("bet", "rest")],
        },
    }
    storm_writes(stormpy, stormpy.parse_jani_model_from_string(json.dumps(jani, ensure_ascii=False))[0], path)
    wins = (1 - 1.5) / (1 - 1.5**3)
    with pytest.warns(mg.MungoWarning, match="fee are left out"):
        model = mg.load_model(path)
    assert mg.check(mg.make(model, ltl='F "coins=3"')).probability == pytest.approx(wins)
    assert value(model, 'R{"fee"}min=? [ F coins=0 | coins=3 ]') == (1 - 3 * wins) / 0.2
