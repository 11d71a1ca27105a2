"""The examples in docstrings run, and print what they show."""

import doctest
import importlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ihpjax
from ihpjax import ensembles, kernels, theory

from small_jobs import ROOT

NAMES = {
    "jax": jax,
    "jnp": jnp,
    "np": np,
    "ihpjax": ihpjax,
    "kernels": kernels,
    "ensembles": ensembles,
    "theory": theory,
}
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "ihpjax").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.long
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(
        importlib.import_module(module), globs=dict(NAMES), optionflags=doctest.ELLIPSIS
    )
    assert attempted
    assert not failed
