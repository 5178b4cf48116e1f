"""Plain PyTorch modules as strategies, on a model whose probability is that of the first action."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from support import module

import mungo_gym as mg

pytestmark = pytest.mark.slow

# The third action is disabled at the start, where the env takes the second for it.
BET = module("x : [0..2]; [win] x=0 -> (x'=1); [lose] x=0 -> (x'=2); [rest] x>0 -> true;", after='label "won" = x=1;')


@pytest.fixture
def env():
    return mg.make(BET, ltl="F won", observation="features")


@pytest.fixture(scope="module")
def nets():
    torch = pytest.importorskip("torch")
    nn, distributions = torch.nn, torch.distributions

    def constant(env, outputs):
        layer = nn.Linear(env.observation_space.shape[0], len(outputs))
        layer.weight.data.zero_(), layer.bias.data.copy_(torch.tensor(outputs))
        return nn.Sequential(layer, nn.Dropout(0.9))

    class Actor(nn.Module):
        def __init__(self, actor):
            super().__init__()
            self.actor = actor

    class Agent(Actor):
        """Its actor gives half of the logits, so the actor alone would mislead."""

        def get_action_and_value(self, x, action=None):
            policy = distributions.Categorical(logits=2 * self.actor(x))
            action = policy.sample() if action is None else action
            return action, policy.log_prob(action), policy.entropy(), None

    class MaskedAgent(Actor):
        def get_action_and_value(self, x, action_mask, action=None):
            policy = distributions.Categorical(logits=self.actor(x).masked_fill(~action_mask, -1e8))
            return action, policy.log_prob(action), policy.entropy(), None

    class Gaussian(nn.Module):
        def __init__(self, mean):
            super().__init__()
            self.actor_mean = mean

        def get_action_and_value(self, x, action=None):
            return distributions.Normal(self.actor_mean(x), 1.0).sample(), None, None, None

    class Function(nn.Module):
        def forward(self, observation):
            return np.array([0.7, 0.3, 0.0]) if isinstance(observation, np.ndarray) else None

    return SimpleNamespace(**locals())


def assert_meets(env, strategy, probability, **options):
    assert mg.verify(env, strategy, **options).probability == pytest.approx(probability, abs=1e-6)
    found = mg.evaluate(env, strategy, episodes=1500, confidence=0.999, **options)
    assert probability - 0.1 < found.lower <= probability <= found.upper < probability + 0.1


def test_a_q_network_takes_its_best_action_and_is_left_in_training_mode(env, nets):
    network = nets.constant(env, [-1.0, -2.0, -3.0])
    assert_meets(env, network, 1)
    assert_meets(env, nets.Actor(network), 1)
    assert all(part.training for part in network.modules())


def test_masks_apply_when_asked_for(env, nets):
    network = nets.constant(env, [2.0, 1.0, 3.0])
    assert_meets(env, network, 0)
    assert_meets(env, mg.TorchPolicy(network, masked=True), 1)


def test_what_the_outputs_are_is_never_guessed(env, nets):
    network = nets.constant(env, [0.5, 0.25, 0.25])
    for check in (mg.verify, mg.evaluate):
        with pytest.raises(mg.OptionError, match="say what the outputs"):
            check(env, network, deterministic=False)
        with pytest.raises(mg.OptionError, match="no distribution"):
            check(env, mg.TorchPolicy(network, "q-values"), deterministic=False)
    assert_meets(env, mg.TorchPolicy(network, "probabilities"), 0.5, deterministic=False)
    assert_meets(env, mg.TorchPolicy(network, "probabilities", masked=True), 2 / 3, deterministic=False)
    assert_meets(env, mg.TorchPolicy(network, "logits"), 1 / (1 + 2 * np.exp(-0.25)), deterministic=False)


def test_an_agent_gives_its_own_distribution(env, nets):
    actor = nets.constant(env, np.log([3.0, 2.0, 1.0]).tolist())
    assert_meets(env, nets.Agent(actor), 1)
    assert_meets(env, nets.Agent(actor), 9 / 14, deterministic=False)
    assert_meets(env, nets.MaskedAgent(actor), 3 / 5, deterministic=False)


def test_a_module_that_takes_the_envs_own_observation_is_a_function(env, nets):
    assert_meets(env, nets.Function(), 0.7)


def test_discrete_observations_reach_an_embedding_or_are_flattened_by_a_wrapper(nets):
    env = mg.make(BET, ltl="F won")
    table = nets.torch.tensor([[1.0, 0.0, 0.0]]).repeat(int(env.observation_space.n), 1)
    assert_meets(env, nets.nn.Embedding.from_pretrained(table), 1)
    flat = gym.wrappers.FlattenObservation(env)
    network = nets.constant(flat, [1.0, 0.0, 0.0])
    assert_meets(flat, network, 1)
    with pytest.raises(mg.OptionError, match="wrappers that it was trained with"):
        mg.verify(env, network)


def test_bad_outputs_are_refused(env, nets):
    for outputs, kind, cause in (
        ([1.0, 0], None, "shape"),
        ([np.nan, 0, 0], None, "NaN"),
        ([1.0, 1, 1], "probabilities", "sum"),
    ):
        with pytest.raises(mg.OptionError, match=cause):
            mg.verify(env, mg.TorchPolicy(nets.constant(env, outputs), kind))


def test_continuous_actions_are_the_mean_or_are_drawn(nets):
    def labels(_, info):
        return {"pushed": info.get("torque", 0) > 0}

    class Reporting(gym.Wrapper):
        def step(self, action):
            return self.env.step(action)[0], 0.0, True, False, {"torque": action[0]}

    env = mg.with_objective(Reporting(gym.make("Pendulum-v1")), labels, ltl="F pushed", flat=True)
    mean = nets.constant(env, [1.0])
    assert mg.evaluate(env, mean, episodes=20).met == mg.evaluate(env, nets.Gaussian(mean), episodes=20).met == 1
    found = mg.evaluate(env, nets.Gaussian(mean), episodes=500, deterministic=False, confidence=0.999)
    assert found.lower < 0.8413 < found.upper < 1  # the normal distribution at 1
