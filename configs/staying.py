"""A learner of your own: it knows its present host, and so learns one arc for boarding and one for staying."""

from jax import Array

from ihpjax import kernels


@kernels.parameters
class Staying(kernels.Learning):
    bins: int = kernels.static(default=36)

    @property
    def states(self) -> int:
        return 2 * self.bins

    def observe(self, nearest: kernels.Candidate, memory: None, is_host: Array) -> tuple[Array, None]:
        return is_host * self.bins + kernels.angle_bin(nearest.angle, self.bins), memory
