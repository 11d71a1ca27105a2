"""The paper's closed forms, and a Markov chain of rides and rests. All work under jit, vmap and grad."""

from ihpjax.kernels.theory import *  # noqa: F403
from ihpjax.kernels.theory import __all__ as __all__
