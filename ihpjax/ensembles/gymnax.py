"""The `Environment` behind gymnax's interface. No other module imports gymnax."""

import dataclasses
import math
from typing import Any

import jax
from jax import Array
from jax.typing import ArrayLike

from ihpjax.ensembles.environment import Environment, EnvironmentState
from ihpjax.kernels.pytree import parameters

try:
    from gymnax.environments import environment, spaces
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"the gymnax adapter needs {error.name}: pip install 'ihpjax[gymnax]'") from error

if not hasattr(environment.Environment, "is_truncated"):
    raise ImportError("gymnax before 1.0 cannot tell termination from truncation: pip install 'ihpjax[gymnax]'")


@parameters
class GymnaxParams:
    """gymnax's `params`. Every number in the `environment` can be traced or vmapped, and `replace` makes a copy."""

    environment: Environment

    @property
    def max_steps_in_episode(self) -> ArrayLike:
        """gymnax's name for `max_decisions`."""
        return self.environment.max_decisions

    def replace(self, **changes: Any) -> "GymnaxParams":
        """A copy with other fields of the `Environment`, or another `max_steps_in_episode`."""
        if "max_steps_in_episode" in changes:
            changes["max_decisions"] = changes.pop("max_steps_in_episode")
        return GymnaxParams(environment=dataclasses.replace(self.environment, **changes))


class GymnaxEnvironment(environment.Environment):
    """An `Environment`, by default the paper's task, for gymnax. It resets itself when an episode ends."""

    def __init__(self, environment: Environment | None = None) -> None:
        self._environment = environment or Environment()

    @property
    def default_params(self) -> GymnaxParams:
        return GymnaxParams(environment=self._environment)

    @property
    def name(self) -> str:
        return "Hitchhiker"

    @property
    def num_actions(self) -> int:
        return self._environment.actions

    def reset_env(self, key: Array, params: GymnaxParams) -> tuple[Array, EnvironmentState]:
        return params.environment.reset(key)

    def step_env(
        self, key: Array, state: EnvironmentState, action: ArrayLike, params: GymnaxParams
    ) -> tuple[Array, EnvironmentState, Array, Array, dict[str, Array]]:
        step = params.environment.step(key, state, action)
        observation, state = jax.lax.stop_gradient((step.observation, step.state))
        return observation, state, step.reward, step.terminated, step.info

    def get_obs(self, state: EnvironmentState, params: GymnaxParams | None = None, key: Array | None = None) -> Array:
        return (params or self.default_params).environment.observe(state)

    def is_terminated(self, state: EnvironmentState, params: GymnaxParams) -> Array:
        return params.environment.endings(state)[0]

    def is_truncated(self, state: EnvironmentState, params: GymnaxParams) -> Array:
        return params.environment.endings(state)[1]

    def action_space(self, params: GymnaxParams | None = None) -> spaces.Discrete:
        return spaces.Discrete((params or self.default_params).environment.actions)

    def observation_space(self, params: GymnaxParams | None = None) -> spaces.Box:
        task = (params or self.default_params).environment
        observation, _ = jax.eval_shape(task.reset, jax.random.key(0))
        bound = math.pi if task.view == "nearest" else 1.0
        return spaces.Box(-bound, bound, observation.shape, observation.dtype)
