"""How much a hitchhiker's action says about the true sighting: the nearest particle's angle, or that none is near."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ihpjax.kernels.conditions import Conditions
from ihpjax.kernels.hitchhiker import Arc, RidingHitchhiker, Sighting
from ihpjax.kernels.qlearning import BINS, angle_bin


def sighting_bins(hitchhiker: Any, conditions: Conditions) -> int:
    """How many rows the counts need: 0 if it makes no single choice, and 1 if the true sighting fixes that choice."""
    if conditions.holds or not hitchhiker.carried:
        return 0
    is_arc = type(hitchhiker) is RidingHitchhiker and type(hitchhiker.policy) is Arc
    return 1 if is_arc and conditions.angle_noise is None else BINS + 1


def count_choices(counts: Array, true_sightings: Sighting, go: Array, counted: Array) -> Array:
    """Add the decisions that are `counted` to counts of shape (sightings, 2), with a column for each action."""
    if len(counts) == 1:
        return counts + jnp.stack([counted & ~go, counted & go]).sum(axis=(1, 2), dtype=counts.dtype)
    row = jnp.where(true_sightings.seen, angle_bin(true_sightings.angle), BINS)
    return counts.at[row, go.astype(jnp.int32)].add(counted.astype(counts.dtype))


def mutual_information(counts: np.ndarray) -> np.ndarray:
    """I(action; true sighting) = H(action) + H(sighting) − H(both), in bits, from counts (..., sightings, 2)."""
    of_action = _entropy(counts.sum(axis=-2))
    if counts.shape[-2] == 1:
        return of_action
    return of_action + _entropy(counts.sum(axis=-1)) - _entropy(counts.reshape(*counts.shape[:-2], -1))


def _entropy(counts: np.ndarray) -> np.ndarray:
    """The entropy in bits, with the Miller–Madow correction, without which chance would seem to carry information."""
    total = counts.sum(axis=-1)
    shares = counts / total[..., None]
    uncorrected = -(shares * np.log(np.where(counts > 0, shares, 1))).sum(axis=-1)
    return (uncorrected + (np.count_nonzero(counts, axis=-1) - 1) / (2 * total)) / np.log(2)
