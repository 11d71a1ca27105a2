"""Within a process, only points that are new are computed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import ihpjax
from ihpjax import kernels
from ihpjax.jobs import kept_points, runner

from small_jobs import EVALUATED, small

GIVEN = EVALUATED | {"policy.go_angle": 2.5}
REWARDS = np.ones(1)


@pytest.fixture
def computed(monkeypatch):
    """A function that runs a small job, and returns the stages of the points that were computed for it."""
    monkeypatch.setattr(kept_points, "BYTES_KEPT", 1e8)
    monkeypatch.setattr(kept_points, "_files", {})
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)
    stages, compute = [], runner.compute

    def noting(job, points, *others):
        stages.extend(point.stage.name for point in points)
        compute(job, points, *others)

    def run(*arguments, **options):
        stages.clear()
        run.results = small(*arguments, **options)
        return list(stages)

    monkeypatch.setattr(runner, "compute", noting)
    return run


def test_only_what_is_new_is_computed(computed, tmp_path):
    assert computed(EVALUATED) == ["training", "evaluation"]
    first = computed.results
    assert computed(EVALUATED) == []
    xr.testing.assert_identical(computed.results.evaluation, first.evaluation)
    assert computed(EVALUATED | {"evaluation.duration": 21}) == ["evaluation"]
    assert computed(EVALUATED | {"bath.omega": [0, 0.5]}) == ["training", "evaluation"]
    assert computed(EVALUATED, out=tmp_path) == []
    xr.testing.assert_identical(ihpjax.load(tmp_path).training, first.training)


def test_another_precision_or_form_is_new(computed):
    computed(GIVEN)
    with jax.enable_x64(True):
        assert computed(GIVEN) == ["evaluation"]
    assert computed(GIVEN | {"devices.tuned_for": "gpu"}) == ["evaluation"]


def test_the_points_used_longest_ago_make_room(computed, monkeypatch):
    computed(GIVEN | {"seed": [0, 1]})
    monkeypatch.setattr(kept_points, "BYTES_KEPT", 1.25 * sum(map(len, kept_points._files.values())))
    computed(GIVEN | {"seed": 0})
    computed(GIVEN | {"seed": 2})
    assert computed(GIVEN | {"seed": [0, 2]}) == []
    assert computed(GIVEN | {"seed": 1}) == ["evaluation"]


def test_an_edited_class_is_new(computed):
    @kernels.parameters
    class Rule:
        def choose(self, pose, state, box_length):
            return kernels.Arc(go_angle=2.0).choose(pose, state, box_length)

    first = Rule

    @kernels.parameters
    class Rule:
        def choose(self, pose, state, box_length):
            return kernels.Arc(go_angle=3.0).choose(pose, state, box_length)

    runs = [computed(EVALUATED | {"evaluation.model": it}) for it in (first, first, Rule)]
    assert runs == [["evaluation"], [], ["evaluation"]]


def test_an_edit_to_a_table_that_the_learner_reads_renews_the_evaluation_too(computed, monkeypatch):
    @kernels.parameters
    class Paid(kernels.Learning):
        def reward(self, *arguments, **named):
            return jnp.asarray(REWARDS)[0] * super().reward(*arguments, **named)

    job = EVALUATED | {"training.learner": Paid}
    computed(job)
    assert computed(job) == []
    monkeypatch.setitem(globals(), "REWARDS", -np.ones(1))
    assert computed(job) == ["training", "evaluation"]


def test_a_class_that_calls_python_is_never_reused(computed):
    @kernels.parameters
    class Asks:
        def choose(self, pose, state, box_length):
            width = jax.pure_callback(lambda: np.float32(2), jax.ShapeDtypeStruct((), jnp.float32))
            return kernels.Arc(go_angle=width).choose(pose, state, box_length)

    assert [computed(EVALUATED | {"evaluation.model": Asks}) for _ in range(2)] == [["evaluation"]] * 2
