"""A Stable-Baselines3 callback that logs the exact satisfaction probability."""

import copy
from typing import Any

from mungo_gym.checking.verify import verify
from mungo_gym.core.errors import optional_import, require_count
from mungo_gym.env.stack.layers import is_sb3, vector_layers

_BaseCallback: Any = optional_import("stable_baselines3.common.callbacks", "sb3").BaseCallback


class VerifyCallback(_BaseCallback):  # type: ignore[misc]
    """Verifies the model every so many steps and at the end, as `verify/probability` and in `history`.

    As the `callback_on_new_best` of an `EvalCallback`, it verifies each new best model instead.

    Args:
        env: an env like the one that is trained on. It is not stepped.
        every: the number of environment steps between verifications.
        verbose: 1 also prints each result.
        **options: those of `verify`.
    """

    def __init__(self, env: Any, every: int = 10_000, verbose: int = 0, **options: Any) -> None:
        super().__init__(verbose)
        self.env, self.every, self.options = env, require_count("every", every), options
        self.history: list[tuple[int, float]] = []
        """(steps, verified probability), or under a cost objective (steps, expected cost)"""
        self._follows_training = False

    def _on_training_start(self) -> None:
        self._follows_training = True
        self._verify()

    def _on_step(self) -> bool:
        if not self._follows_training or self.num_timesteps - self.history[-1][0] >= self.every:
            self._verify()
        return True

    def _on_training_end(self) -> None:
        self._verify()
        self.logger.dump(self.num_timesteps)

    def _copy_normalisation(self) -> None:
        """A `VecNormalize` of the env's own takes the statistics of training, as under SB3's `EvalCallback`."""
        trained = self.model.get_vec_normalize_env()
        for layer in vector_layers(self.env):
            if is_sb3(layer, "VecNormalize") and trained not in (None, layer) and trained.norm_obs:
                layer.obs_rms = copy.deepcopy(trained.obs_rms)

    def _verify(self) -> None:
        self._copy_normalisation()
        report = verify(self.env, self.model, **self.options)
        self.history.append((self.model.num_timesteps, report.score))
        self.logger.record("verify/probability", report.probability)
        self.logger.record("verify/optimum", report.optimum)
        if report.reward is not None:
            self.logger.record("verify/reward", report.reward)
            self.logger.record("verify/optimal_reward", report.optimal_reward)
        if self.verbose:
            optimum = report.best_score
            print(f"{self.model.num_timesteps:>9,} steps: {report.score:.6f} of {optimum:.6f}")
