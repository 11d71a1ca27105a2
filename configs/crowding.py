"""An observable of your own: how many particles are near the hitchhiker."""

import jax.numpy as jnp
from jax import Array

from ihpjax import kernels


@kernels.parameters
class Crowding:
    radius: float = kernels.field(2.0, unit="R_s", at_least=0)

    def measure(self, moment: kernels.Moment) -> dict[str, Array]:
        offsets = kernels.minimum_image(moment.bath.position - moment.pose.position, moment.box_length)
        return {"neighbours": (jnp.linalg.norm(offsets, axis=-1) < self.radius).sum()}
