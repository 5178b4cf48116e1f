"""Replay buffers that give Stable-Baselines3's off-policy learners each step's own discount.

DQN, SAC and TD3 learn towards `reward + (1 - done) * discounts * value(next)`, and take `discounts` from the buffer's
samples where it has them. A step cut off by a time limit is not `done`, so its target uses the last observation.
"""

import inspect
import weakref
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.agents.sb3.counterfactual import Batch, Imaginer
from mungo_gym.core.arrays import Array, Bools
from mungo_gym.core.errors import OptionError, optional_import

_buffers: Any = optional_import("stable_baselines3.common.buffers", "sb3")
_Learner: Any = optional_import("stable_baselines3.common.off_policy_algorithm", "sb3").OffPolicyAlgorithm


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
        self._store(self._expanded(Batch(obs, action, reward, discount, next_obs, ended), infos, ended & timed_out))

    def _expanded(self, steps: Batch, infos: list[Any], cut: Bools) -> Batch:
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
    rewards and discounts. Raise `buffer_size` to match. Under a shield, an action is stored for an automaton state
    if the shield would have let it make the same move of the model there.

    Args:
        env: the env whose steps are added, where no learner adds them. A learner's steps are those of its present
            env; giving this one as well implies `ignore_wrappers`.
        ignore_wrappers: under a wrapper that may change a step, warn and store the steps as they are inside it.
    """

    # Defaults, which also serve a buffer that was pickled.
    ignore_wrappers = False
    _imaginer: Imaginer | None = None
    _owner: Callable[[], Any] | None = None
    _random: np.random.Generator | None = None

    def __init__(self, *arguments: Any, env: Any = None, ignore_wrappers: bool = False, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.ignore_wrappers = ignore_wrappers or env is not None
        if learner := _calling_learner():
            self._owner = weakref.ref(learner)
            if env is not None and learner.replay_buffer_kwargs.get("env") is env:
                # A learner saves these arguments, and most vector envs cannot be pickled.
                learner.replay_buffer_kwargs = learner.replay_buffer_kwargs | {"env": None, "ignore_wrappers": True}
        elif env is not None:
            self._imaginer = Imaginer(env)

    def _expanded(self, steps: Batch, infos: list[Any], cut: Bools) -> Batch:
        env = self._learners_env()
        if env is not None and (self._imaginer is None or self._imaginer.env is not env):
            self._imaginer = Imaginer(env, self.ignore_wrappers)
        if self._imaginer is None:
            raise OptionError("no learner adds these steps to the CounterfactualReplayBuffer; give it env=")
        if self._random is None:
            # Stable-Baselines3 seeds NumPy's global generator. Its state is read as a seed, and is not advanced.
            state: Any = np.random.get_state(legacy=False)  # noqa: NPY002
            self._random = np.random.default_rng(list(repr(state).encode()))
        return self._imaginer(steps, infos, cut, self._random)

    def _learners_env(self) -> Any:
        """The present env of the learner that is adding steps, or else of the one that made this buffer, or None."""
        for learner in (_calling_learner(), self._owner and self._owner()):
            if learner and learner.replay_buffer is self:
                return learner.env
        return None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_imaginer": None, "_owner": None}


def _calling_learner() -> Any:
    """The learner whose method has led to this call, or None. Stable-Baselines3 tells a buffer nothing of its env."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_varnames[:1] == ("self",) and isinstance(caller := frame.f_locals.get("self"), _Learner):
            return caller
    return None
