"""A bath of your own with walls: the paper's particles in a channel along x. They slide along its sides."""

from jax import Array

from ihpjax import kernels


@kernels.parameters
class Channel(kernels.BrownianBath):
    periodic = (True, False)

    def step(self, key: Array, state: kernels.BathState) -> tuple[kernels.BathState, Array]:
        after, displacement = super().step(key, state)
        y = (state.position[:, 1] + displacement[:, 1]).clip(0, self.box_length)
        displacement = displacement.at[:, 1].set(y - state.position[:, 1])
        return after._replace(position=after.position.at[:, 1].set(y)), displacement
