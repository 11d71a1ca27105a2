"""Observables that say what state the bath is in."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.sums import sum_of_padded
from ihpjax.kernels.baths.protocol import presence
from ihpjax.kernels.fields import field
from ihpjax.kernels.observables import Moment
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import heading, offsets


@parameters
class PolarOrder:
    """The observable `polar_order`, |⟨u(φ)⟩| over the particles. It is 1 in a perfect flock, and √(π/4N) at random."""

    heeds_presence = True

    def measure(self, moment: Moment) -> dict[str, Array]:
        """See `Observable.measure`."""
        return {"polar_order": jnp.hypot(*_mean_over_particles(heading(moment.bath.angle).T, moment))}


@parameters
class MeanSwimSpeed:
    """The observable `mean_swim_speed`, ⟨v·u(φ)⟩ over the particles, in R_s/τ_Q. It falls below v0 as they collide."""

    heeds_presence = True

    def measure(self, moment: Moment) -> dict[str, Array]:
        """See `Observable.measure`."""
        x, y = (moment.particle_velocity * heading(moment.bath.angle)).T
        return {"mean_swim_speed": _mean_over_particles(x + y, moment)}


@parameters
class LocalDensity:
    """The observable `local_density`: the probability density, in R_s², of the density in a small window.

    The bath is tiled with as many windows as fit, but at most about one for each particle. Entry n is for a window of
    area A that holds n particles, and the last entry also takes all that hold more. `local_density_at` is n/A, in
    1/R_s². Two peaks mean two phases.
    """

    density_window: ArrayLike = field(4.0, unit="R_s", above=0, help="The least side of a window for the local density")
    density_bins: int = field(40, static=True, at_least=2, at_most=1e4, help="How many counts to tell apart, from 0")

    def measure(self, moment: Moment) -> dict[str, Array]:
        """See `Observable.measure`."""
        state, most = moment.bath, math.isqrt(len(moment.bath.angle)) + 1
        grid = jnp.clip(moment.extent / self.density_window + 1e-4, 1, most).astype(jnp.int32)
        column, row = jnp.clip((state.position / moment.extent * grid).astype(jnp.int32), 0, grid - 1).T
        counts = jnp.zeros(most**2, jnp.int32).at[row * grid[0] + column].add(presence(state).astype(jnp.int32))
        windows, area = grid.prod(), (moment.extent / grid).prod()
        exists = (jnp.arange(most**2) < windows).astype(jnp.int32)
        histogram = jnp.zeros(self.density_bins, jnp.int32).at[jnp.minimum(counts, self.density_bins - 1)].add(exists)
        return {"local_density": histogram / windows * area, "local_density_at": jnp.arange(self.density_bins) / area}


@parameters
class DensityAround:
    """The observable `density_around`, in 1/R_s²: the particles near the hitchhiker, over the area of that circle.

    Those that it holds are not counted. Compared with the bath's density, it says where the hitchhiker spends its time.
    """

    heeds_presence = True

    around_radius: ArrayLike = field(2.0, unit="R_s", above=0, help="The radius for the density around the hitchhiker")

    def measure(self, moment: Moment) -> dict[str, Array]:
        """See `Observable.measure`."""
        x, y = moment.bath.position.T
        dx, dy = offsets(moment.pose.position, x, y, moment.box_length)
        is_near = (dx**2 + dy**2 < jnp.square(self.around_radius)) & ~moment.held
        return {"density_around": is_near.sum() / (math.pi * jnp.square(self.around_radius))}


def _mean_over_particles(values: Array, moment: Moment) -> Array:
    """Over the last axis. It is NaN if no particle is present."""
    present = presence(moment.bath)
    if not len(present):
        return jnp.full(values.shape[:-1], jnp.nan)
    return sum_of_padded(jnp.where(present, values, 0)) / present.sum()
