"""Two learners of your own, which see more of the bath than a heading."""

import jax.numpy as jnp
from jax import Array

from ihpjax import kernels


@kernels.parameters
class Speed(kernels.Learning):
    """Sees the particle's heading, and whether it really moves or is stuck."""

    bins: int = kernels.static(default=36)
    slow: float = kernels.field(0.75, unit="R_s/τ_Q", at_least=0, help="A particle below this speed counts as slow")

    @property
    def states(self) -> int:
        return 2 * self.bins

    def observe(self, nearest: kernels.Candidate, memory: None, velocity: Array) -> tuple[Array, None]:
        return (jnp.hypot(*velocity) > self.slow) * self.bins + kernels.angle_bin(nearest.angle, self.bins), memory


@kernels.parameters
class Crowd(kernels.Learning):
    """Sees the particle's heading, and whether there are several others to choose from."""

    bins: int = kernels.static(default=36)
    crowd: int = kernels.field(4, at_least=1, help="So many particles within R_s count as a crowd")

    @property
    def states(self) -> int:
        return 2 * self.bins

    def observe(self, nearest: kernels.Candidate, memory: None, in_range: Array) -> tuple[Array, None]:
        return (in_range >= self.crowd) * self.bins + kernels.angle_bin(nearest.angle, self.bins), memory
