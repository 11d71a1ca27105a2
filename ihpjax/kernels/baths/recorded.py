"""A bath that replays trajectories made elsewhere."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.fields import static
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import minimum_image


@parameters
class RecordedBath:
    """A bath that replays a recording of D decisions with S frames each, and then starts again.

    There are F = D·S + 1 frames, and `BathState.extra` is the number of the current one. The last only gives the last
    displacement: the state then goes to frame 0. That restart lies between two decisions and counts as no
    displacement, so no hitchhiker is carried across it.

    A particle moves by the minimum image of r(f + 1) − r(f), and not at all if it is absent from either frame.
    One of the N slots may pass to another particle only after it has been empty at a decision.

    Attributes:
        position: shape (F, N, 2), in R_s, inside the box.
        angle: shape (F, N), in radians from +y, counter-clockwise.
        box_length: L, in R_s: a scalar, or shape (2,).
        present: shape (F, N). None means that every particle is in every frame.
        steps_per_decision: S, the frames in one τ_Q.
    """

    position: Array | np.ndarray
    angle: Array | np.ndarray
    box_length: ArrayLike
    present: Array | np.ndarray | None = None
    steps_per_decision: int = static()

    @property
    def particles(self) -> int:
        """N, the number of slots for particles, whether or not they are `present`."""
        return self.angle.shape[1]

    @property
    def decisions(self) -> int:
        """D, the length of the recording in τ_Q."""
        decisions, spare = divmod(len(self.angle) - 1, self.steps_per_decision)
        if decisions < 1 or spare:
            raise ValueError(
                f"a recording needs D × {self.steps_per_decision} + 1 frames with D ≥ 1, not {len(self.angle)}"
            )
        return decisions

    def init(self, key: Array) -> BathState:
        """The `BathState` at a random decision of the recording."""
        return self._state_at(self.steps_per_decision * jax.random.randint(key, (), 0, self.decisions, jnp.int32))

    def step(self, key: Array, state: BathState) -> tuple[BathState, Array]:
        """Advance by one frame. Return the next state, and the recorded displacements, shape (N, 2), in R_s."""
        if state.speed_factor is not None:
            raise ValueError("a hitchhiker cannot slow its host in a recorded bath")
        following = self._state_at(state.extra + 1)
        displacement = minimum_image(following.position - state.position, self.box_length)
        if state.present is not None and following.present is not None:
            displacement = jnp.where((state.present & following.present)[:, None], displacement, 0)
        return self._state_at(following.extra % (len(self.angle) - 1)), displacement

    def _recorded_velocities(self, state: BathState) -> Array:
        """Those of the step that led here. Frame 0 has only the step that follows."""
        earlier = self._state_at(jnp.maximum(state.extra - 1, 0))
        return self.step(jax.random.key(0), earlier)[1] * self.steps_per_decision

    def _state_at(self, frame: Array) -> BathState:
        def row(values: Array | np.ndarray) -> Array:
            return lax.dynamic_index_in_dim(values, frame, keepdims=False)

        present = None if self.present is None else row(self.present)
        return BathState(row(self.position).astype(float), row(self.angle).astype(float), present, extra=frame)
