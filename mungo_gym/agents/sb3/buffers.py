"""Replay buffers that give Stable-Baselines3's off-policy learners each step's own discount.

DQN, SAC and TD3 learn towards `reward + (1 - done) * discounts * value(next)`, and take `discounts` from the buffer's
samples where it has them. A step cut off by a time limit is not `done`, so its target uses the last observation.
"""

import gc
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.agents.sb3.imagined import Batch, Imaginer, imaginer_for
from mungo_gym.core.arrays import Array
from mungo_gym.core.errors import OptionError, optional_import

_buffers: Any = optional_import("stable_baselines3.common.buffers", "sb3")


class DiscountReplayBuffer(_buffers.ReplayBuffer):  # type: ignore[misc]
    """For `replay_buffer_class=`: learn with `info["discount"]`, in place of the learner's own `gamma`."""

    def __init__(
        self,
        buffer_size: int,
        observation_space: Any,
        action_space: Any,
        device: Any = "auto",
        n_envs: int = 1,
        **options: Any,
    ) -> None:
        if isinstance(observation_space, gym.spaces.Dict):
            raise OptionError(f"{type(self).__name__} takes no Dict observations; pass flat=True to with_objective")
        if options.get("optimize_memory_usage"):
            raise OptionError(f"{type(self).__name__} does not work with optimize_memory_usage")
        # The steps of all copies share one ring, since their number may differ from one call to the next.
        super().__init__(buffer_size, observation_space, action_space, device, n_envs=1, **options)
        self.discounts = np.zeros((self.buffer_size, 1), np.float32)

    def add(self, obs: Array, next_obs: Array, action: Array, reward: Array, done: Array, infos: list[Any]) -> None:
        """Store one step of each copy of the env."""
        if "discount" not in infos[0]:
            raise OptionError(f"{type(self).__name__} needs an env from mg.make or mg.with_objective")
        timed_out = np.array([info.get("TimeLimit.truncated", False) for info in infos], np.bool_)
        ended = np.asarray(done, np.bool_) & ~(timed_out & self.handle_timeout_termination)
        discount = np.array([info["discount"] for info in infos])
        self._store(self._expanded(Batch(obs, action, reward, discount, next_obs, ended), infos))

    def _expanded(self, steps: Batch, infos: list[Any]) -> Batch:
        return steps

    def _store(self, steps: Batch) -> None:
        count = len(steps.reward)
        places = (self.pos + np.arange(count)) % self.buffer_size
        columns = self.observations, self.actions, self.rewards, self.discounts, self.next_observations, self.dones
        for column, values in zip(columns, steps):
            column[places] = np.reshape(values, (count, *column.shape[1:]))
        self.full: bool = self.full or self.pos + count >= self.buffer_size
        self.pos: int = (self.pos + count) % self.buffer_size

    def _get_samples(self, batch_inds: Array, env: Any = None) -> Any:
        return super()._get_samples(batch_inds, env)._replace(discounts=self.to_torch(self.discounts[batch_inds]))


class CounterfactualReplayBuffer(DiscountReplayBuffer):
    """For `replay_buffer_class=`: each step is stored for every state of the automaton and of the scheme's memory.

    The automaton does not move the model, so one step shows what would have happened in all of them, with their own
    rewards and discounts. Raise `buffer_size` to match.

    Args:
        env: the env that is learned on. By default it is that of the learner which owns the buffer.
    """

    def __init__(self, *arguments: Any, env: Any = None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._imaginer: Imaginer | None = None if env is None else imaginer_for(env)

    def _expanded(self, steps: Batch, infos: list[Any]) -> Batch:
        self._imaginer = self._imaginer or imaginer_for(self._owners_env())
        # Stable-Baselines3 seeds NumPy's global generator, and samples from it too.
        return self._imaginer(steps, infos, int(np.random.randint(2**31)))  # noqa: NPY002

    def _owners_env(self) -> Any:
        """Stable-Baselines3 does not tell a buffer its env, so the learner that holds this one is looked up."""
        learner = optional_import("stable_baselines3.common.off_policy_algorithm", "sb3").OffPolicyAlgorithm
        for each in gc.get_objects():
            if issubclass(type(each), learner) and getattr(each, "replay_buffer", None) is self:
                return each.get_env()
        raise OptionError("no learner owns this CounterfactualReplayBuffer; give it env=")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_imaginer": None}
