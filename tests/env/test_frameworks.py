"""TorchRL and Gymnasium's own wrappers take our envs as they are."""

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg

GAMBLER = "Mungo/gambler-v0"


def lake(inner):
    return mg.with_objective(inner, lambda state: {"top": state < 4}, ltl="GF top", flat=True)


def test_frameskip_is_refused_as_python_would_and_as_an_option():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        gym.make(GAMBLER, frameskip=1)
    assert isinstance(raised.value, mg.OptionError)


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["discrete", "factored", "features"])
def test_torchrl_runs_an_id(observation):
    envs = pytest.importorskip("torchrl.envs")
    env = envs.GymEnv(GAMBLER, observation=observation, categorical_action_encoding=True)
    envs.check_env_specs(env)
    env.set_seed(0)
    rollout, same = env.rollout(200), gym.make(GAMBLER, observation=observation)
    same.reset(seed=0)
    same.reset()  # set_seed resets, and so does rollout
    for step in rollout:
        seen, reward, terminated, truncated, _ = same.step(step["action"].item())
        assert np.array_equal(step["next", "observation"], seen)
        assert step["next", "reward"].item() == np.float32(reward)
        assert step["next", "done"].item() == (terminated or truncated)
    assert terminated or truncated


@pytest.mark.slow
def test_torchrl_runs_with_its_defaults_and_wraps_an_objective():
    envs = pytest.importorskip("torchrl.envs")
    for env in (envs.GymEnv(GAMBLER), envs.GymWrapper(lake(gym.make("FrozenLake-v1")))):
        envs.check_env_specs(env)
        assert len(env.rollout(50, break_when_any_done=False)) == 50


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(GAMBLER),
        lambda: lake(gym.make("FrozenLake-v1")),
        lambda: gym.make_vec(GAMBLER, 3),
        lambda: gym.make_vec(GAMBLER, 3, vectorization_mode="sync"),
        lambda: lake(gym.make_vec("FrozenLake-v1", 3)),
    ],
    ids=["single", "objective", "native", "sync", "vector objective"],
)
def test_numpy_to_torch_keeps_the_labels(make):
    torch = pytest.importorskip("torch")
    pytest.importorskip("array_api_compat")
    plain = make()
    is_single = isinstance(plain, gym.Env)
    env = (gym.wrappers if is_single else gym.wrappers.vector).NumpyToTorch(make())
    env.reset(seed=0), plain.reset(seed=0), plain.action_space.seed(0)
    names = set()
    for _ in range(100):
        action = plain.action_space.sample()
        ours, expected = env.step(torch.as_tensor(action)), plain.step(action)
        assert torch.is_tensor(ours[0])
        assert all(np.array_equal(one, other) for one, other in zip(ours[:4], expected))
        assert list(ours[4]["labels"]) == list(expected[4]["labels"])
        names.update(ours[4]["labels"] if is_single else ours[4]["labels"][0])
        if is_single and (ours[2] or ours[3]):
            env.reset(), plain.reset()
    assert names


@pytest.mark.slow
def test_record_video_writes_every_frame(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    inner = gym.make("Mungo/frozen-lake-4x4-v0", render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(inner, str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(0)
    height, width, _ = inner.render().shape
    env.close()
    (path,) = (tmp_path / "videos").glob("*.mp4")
    with moviepy.VideoFileClip(path) as clip:
        assert (tuple(clip.size), clip.n_frames) == ((width, height), 4)
