"""An env's spec makes the env again: saved or not, with other arguments, and as a vector env."""

import dataclasses
import json
import pickle

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec
from support import OFTEN_A, ROOT, module

import mungo_gym as mg
from mungo_gym.rewards.schemes import ZetaAcc

GAMBLER, GAME = "Mungo/gambler-v0", "Mungo/cops-and-robber-v0"
every_way = pytest.mark.parametrize(
    "saved",
    [lambda spec: spec, lambda spec: EnvSpec.from_json(spec.to_json()), lambda spec: pickle.loads(pickle.dumps(spec))],
    ids=["as it is", "json", "pickle"],
)


def run(env):
    env.reset(seed=1)
    return [env.step(0)[1:4] for _ in range(8)]


@every_way
@pytest.mark.parametrize(
    ("name", "options"),
    [
        (GAMBLER, {}),
        (GAMBLER, {"reward": "multi-discount", "max_episode_steps": 3, "disable_env_checker": False}),
        (GAMBLER, {"observation": "factored", "on_the_fly": True}),
        (GAME, {"opponent": "random"}),
    ],
)
def test_a_spec_makes_the_same_env_and_a_vector_of_them(name, options, saved):
    env = gym.make(name, **options)
    spec = saved(env.spec)
    again = gym.make(spec)
    assert (str(again), again.spec, run(again)) == (str(env), env.spec, run(env))
    assert gym.make(spec, episode_length=7).get_wrapper_attr("episode_length") == 7
    for mode in (None, "sync"):
        envs = gym.make_vec(spec, 2, mode, disable_env_checker=True)
        twin = gym.make_vec(saved(envs.spec))
        assert (type(twin), twin.num_envs, twin.single_observation_space) == (type(envs), 2, env.observation_space)


def test_a_specs_step_limit_reaches_the_vector_env():
    envs = gym.make_vec(gym.make(GAMBLER, max_episode_steps=1).spec, 2)
    envs.reset(seed=0)
    assert envs.step([0, 0])[3].all()


@every_way
def test_the_users_own_wrappers_are_made_again(saved):
    env = gym.wrappers.ClipReward(gym.make(GAMBLER), 0.25, 0.5)
    again = gym.make(saved(env.spec), zeta=0.9)
    assert (str(again), again.get_wrapper_attr("scheme").zeta) == (str(env), 0.9)


@dataclasses.dataclass(frozen=True)
class Own(ZetaAcc):
    pass


def test_a_users_scheme_takes_other_parameters():
    assert gym.make(gym.make(GAMBLER, reward=Own).spec, zeta=0.5).scheme == Own(zeta=0.5)


def test_paths_and_modes_go_into_json(tmp_path):
    model, automaton = tmp_path / "m.prism", tmp_path / "a.hoa"
    model.write_text(module("a : bool; [] true -> (a'=!a);"))
    automaton.write_text(OFTEN_A)
    mode = gym.vector.AutoresetMode.SAME_STEP
    spec = mg.make_vec(model, automaton, 3, autoreset_mode=mode).spec
    assert gym.make_vec(EnvSpec.from_json(spec.to_json())).autoreset_mode is mode


@pytest.mark.parametrize("name", mg.catalogue())
def test_a_catalogue_spec_holds_no_path_of_the_installation(name):
    assert ROOT.as_posix() not in gym.spec(name).to_json()


@pytest.mark.parametrize("saved", json.loads((ROOT / "tests" / "saved" / "specs-0.1.0.json").read_text()))
@pytest.mark.parametrize("folder", [(ROOT / "envs").as_posix(), "/gone/mungo_gym/catalogue_data"])
def test_a_spec_saved_by_version_0_1_0_works_even_if_its_installation_is_gone(saved, folder):
    spec = EnvSpec.from_json(json.dumps(saved).replace("CATALOGUE", folder))
    options = {name: value for name, value in spec.kwargs.items() if name != "defaults"}
    assert run(gym.make(spec)) == run(gym.make(spec.id, max_episode_steps=spec.max_episode_steps, **options))


def test_a_users_missing_file_is_not_replaced_by_the_catalogues():
    mg.register("Mine/gone-v0", "/gone/envs/gambler/gambler.prism", "/gone/envs/gambler/other.hoa")
    with pytest.raises(mg.FileError, match="no such file"):
        gym.make("Mine/gone-v0")
