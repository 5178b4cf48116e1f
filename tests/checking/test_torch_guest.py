"""Networks are read alike in every mode of PyTorch, and their modes and its generator are left alone."""

import contextlib

import gymnasium as gym
import numpy as np
import pytest
from support import module

import mungo_gym as mg

torch = pytest.importorskip("torch")
sb3 = pytest.importorskip("stable_baselines3")

BET = module("x : [0..2]; [win] x=0 -> (x'=1); [lose] x=0 -> (x'=2); [rest] x>0 -> true;", after='label "won" = x=1;')


class Table(torch.nn.Module):
    """Wins with probability 0.6, and takes one observation as well as a batch."""

    def __init__(self, detached=False):
        super().__init__()
        self.logits, self.detached = torch.nn.Parameter(torch.tensor([[0.6, 0.4, 0.0]] * 9).log()), detached

    def forward(self, seen):
        chances = self.logits[torch.as_tensor(seen)].softmax(-1)
        return chances.detach() if self.detached else chances


class Signs(gym.Env):
    """Two steps from the same observation. It then shows 1 if both actions were positive, and else -1."""

    observation_space = action_space = gym.spaces.Box(-1, 1, (1,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.taken = []
        return np.float32([0.5]), {}

    def step(self, action):
        self.taken.append(action[0])
        over = len(self.taken) == 2
        return np.float32([np.sign(min(self.taken)) if over else 0.5]), 0.0, over, False, {}


def signs():
    return mg.with_objective(Signs(), lambda seen: {"up": seen[0] == 1}, ltl="F up")


@pytest.mark.parametrize("mode", [contextlib.nullcontext, torch.no_grad, torch.inference_mode])
def test_the_gradient_mode_does_not_change_how_a_module_is_read(mode):
    env, made_outside = mg.make(BET, ltl="F won"), Table()
    detached = Table(detached=True)
    with mode():
        for network in (made_outside, Table(), Table().requires_grad_(False)):
            assert mg.verify(env, network).probability == mg.evaluate(env, network, episodes=20).met == 1
        assert mg.verify(env, detached).probability == pytest.approx(0.6)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("best", [0, 1])
def test_torchscript_modules_are_read_as_their_sources(best):
    env = mg.make(BET, ltl="F won", observation="features")
    layer = torch.nn.Linear(env.observation_space.shape[0], 3)
    layer.weight.data.zero_(), layer.bias.data.copy_(torch.eye(3)[best])
    scripted = torch.jit.script(torch.nn.Sequential(layer, torch.nn.Dropout(0.9)))
    traced = torch.jit.trace(layer, torch.zeros(1, layer.in_features))
    for network in (scripted, traced, torch.jit.freeze(torch.jit.script(layer).eval())):
        assert mg.verify(env, network).probability == mg.evaluate(env, network, episodes=5).met == 1 - best


@pytest.mark.parametrize(
    ("learner", "options", "chance"),
    [
        ("PPO", {}, 1 / 4),
        ("SAC", {"buffer_size": 1}, 1 / 4),
        ("PPO", {"use_sde": True}, 1 / 2),
        ("SAC", {"use_sde": True, "buffer_size": 1}, 1 / 2),
        ("PPO", {"use_sde": True, "sde_sample_freq": 1}, 1 / 4),
    ],
)
def test_symmetric_noise_is_drawn_as_in_training_from_the_seed_alone(learner, options, chance):
    """Noise that is kept gives both steps the same sign."""
    env = signs()
    model = getattr(sb3, learner)("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [4]}, **options)
    for weights in (model.policy.action_net if learner == "PPO" else model.actor.mu).parameters():
        torch.nn.init.zeros_(weights)
    distribution = getattr(model.policy, "actor", model.policy).action_dist
    generator, noise = torch.get_rng_state(), getattr(distribution, "exploration_mat", None)
    found = mg.evaluate(env, model, deterministic=False, episodes=150, confidence=0.99)
    assert found.lower < chance < found.upper < found.lower + 0.25
    once, again = (mg.evaluate(env, model, deterministic=False, episodes=20) for _ in range(2))
    assert once == again
    assert torch.equal(torch.get_rng_state(), generator)
    assert getattr(distribution, "exploration_mat", None) is noise
    assert model.policy.training


@pytest.mark.parametrize("draw", ["randn_like", "rsample"])
def test_a_module_draws_from_the_seed_alone(draw):
    class Gaussian(torch.nn.Module):
        def get_action_and_value(self, x):
            mean = torch.zeros(len(x), 1)
            return [torch.randn_like(mean) if draw == "randn_like" else torch.distributions.Normal(mean, 1.0).rsample()]

    env, generator = signs(), torch.get_rng_state()
    once, again = (mg.evaluate(env, Gaussian(), deterministic=False, episodes=100) for _ in range(2))
    assert once == again
    assert once.lower < 1 / 4 < once.upper
    assert torch.equal(torch.get_rng_state(), generator)


@pytest.mark.parametrize("deterministic", [False, True])
def test_a_verified_policy_keeps_its_mode(deterministic):
    env = mg.make(BET, ltl="F won")
    model = sb3.PPO("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": []})
    mg.verify(env, model, deterministic=deterministic)
    assert all(part.training for part in model.policy.modules())
