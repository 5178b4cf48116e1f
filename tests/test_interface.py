"""What programs and saved files rely on. Lines may be added to interface.txt; none may change or go.

`python tests/test_interface.py` prints today's lines.
"""

import argparse
import dataclasses
import importlib.util
import inspect

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT

import mungo_gym as mg
from mungo_gym.agents import Agent
from mungo_gym.automata import spot_process
from mungo_gym.cli.parsers import mungojerrie_parser, subcommand_parser
from mungo_gym.factory.make import OPTIONS

GAMBLER, SAVED = "Mungo/gambler-v0", ROOT / "tests" / "saved"
HAS_SB3 = importlib.util.find_spec("stable_baselines3") is not None
FOR_RULES = {
    "base.greedy": ["best_value"],
    "base.table": ["Table"],
    "td.learner": ["TemporalDifference"],
    "td.rule": ["Context", "Rule", "Step", "move_towards"],
}
"""What docs/architecture.md imports for a learning rule of the user's own."""


def parameters(name, function):
    """A line for each parameter, so that adding one changes no line."""
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" * (each.kind == each.POSITIONAL_OR_KEYWORD)
        plain = isinstance(each.default, bool | int | float | str | tuple | None)
        if each.name != "self" and not each.name.startswith("_"):
            yield f"{name}({each.name}{f'={each.default!r}' * plain}{position})"


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mungo_gym.")]
    yield from [name] if issubclass(kind, Exception) else parameters(name, kind)
    for member in sorted({member for base in ours for member in vars(base) if not member.startswith("_")}):
        value = getattr(kind, member)
        yield from (
            parameters(f"{name}.{member}", value)
            if inspect.isroutine(value) and callable(value)
            else [f"{name}.{member}"]
        )


def interface():
    modules = {module: module.__all__ for module in (mg, mg.agents, mg.rewards, mg.export)}
    modules |= {importlib.import_module(f"mungo_gym.agents.{name}"): names for name, names in FOR_RULES.items()}
    if HAS_SB3:
        aids = importlib.import_module("mungo_gym.agents.sb3")
        modules[aids] = aids.__all__
    for module, names in modules.items():
        for member in names:
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            if member in ("Automaton", "Model", "Product"):
                yield name
            else:
                yield from (
                    members(name, value)
                    if inspect.isclass(value)
                    else parameters(name, value)
                    if callable(value)
                    else [name]
                )
    env = gym.make(GAMBLER)
    for result in (mg.check(env), mg.verify(env, lambda _: 0), mg.audit(env)):
        names = [field.name for field in dataclasses.fields(result) if field.repr]
        yield from (f"{type(result).__name__}.{name}" for name in names)
    env.reset()
    yield from (f"info {key}" for key in env.step(0)[4])
    yield from (f"make {name}" for name in sorted(OPTIONS))
    yield from (f"scheme {name}" for name in mg.rewards.SCHEMES)
    yield from mg.catalogue()
    commands = next(each for each in subcommand_parser()._actions if isinstance(each, argparse._SubParsersAction))
    for command, parser in {**commands.choices, "MODEL": mungojerrie_parser()}.items():
        yield from (f"mungo {command} {option}" for option in parser._option_string_actions)


def test_nothing_pinned_has_changed_or_gone():
    pinned = (ROOT / "tests" / "interface.txt").read_text().splitlines()
    pinned = [line for line in pinned if HAS_SB3 or not line.startswith("mungo_gym.agents.sb3.")]
    today = set(interface())
    assert [line for line in pinned if line not in today] == []


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("check", "states product_states automaton automaton_states probability lower upper"),
        (
            "learn --steps 100",
            "probability optimum steps episodes learn_seconds seed learner scheme probability_by_tolerance",
        ),
        ("audit --least-zeta", "probability optimum faithful departures scheme least_zeta"),
        ("sweep --steps 100", "runs failed output means"),
    ],
)
def test_json_keys(mungo, command, keys):
    assert set(keys.split()) <= set(mungo(*command.split(), GAMBLER, "--json")[1])


@pytest.mark.parametrize("name", ["QLearning", "DoubleQLearning", "SarsaLambda", "AutoQLearning", "ModelBased"])
def test_an_agent_saved_in_format_1_opens_whole(name):
    env, path = gym.make(GAMBLER), SAVED / f"format-1-{name}.npz"
    agent = Agent.load(path, env)
    assert (type(agent).__name__, agent.steps, agent.seed) == (name, 200_000, 1)
    with np.load(path) as stored:
        values = (stored["values"] + stored["second"]) / 2 if name == "DoubleQLearning" else stored["values"]
        observations = np.repeat(stored["observations"], np.diff(stored["first"]))
        np.testing.assert_array_equal(agent.q_table[observations, stored["action"]], values)
    assert mg.verify(env, agent).probability == pytest.approx(5 / 7, abs=0.01)
    assert agent.learn(steps=10).steps == 200_010


def test_an_agent_saved_before_its_env_had_a_product_opens():
    path = SAVED / "format-1-taxi.npz"
    as_saved = {} if spot_process.available() else {"automaton_from": path}  # Spot numbered its states
    env = mg.with_objective(gym.make("Taxi-v4"), lambda state: {"g": state == 0}, ltl="F g", **as_saved)
    assert Agent.load(path, env).learn(steps=10).steps == 210


def test_a_sweep_saved_in_format_1_opens_and_resumes(tmp_path):
    path, text = tmp_path / "sweep.csv", (SAVED / "format-1-sweep.csv").read_text()
    path.write_text(text)
    result = mg.sweep(GAMBLER, hyperparameters={"alpha": [0.2]}, seeds=2, steps=1000, points=2, out=path)
    assert (len(result.rows), path.read_text()) == (6, text)


if __name__ == "__main__":
    print("\n".join(dict.fromkeys(interface())))
