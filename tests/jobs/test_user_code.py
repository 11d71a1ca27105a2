"""A user's own classes, in configs and in `ihpjax.run`."""

import shutil
import subprocess
import sys
import tomllib
from types import ModuleType

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ihpjax
from ihpjax import InputError, kernels
from ihpjax.errors import Stopped
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.jobs.runner import execute
from ihpjax.jobs.stopping import Stop

from small_jobs import EVALUATED, ROOT, SMALL, command, flags, rows, small

PLAIN = """from __future__ import annotations
import jax
from ihpjax import kernels
SLOWING = 1.0

@kernels.parameters
class Plain:
    particles: int = kernels.static(default=32)
    steps_per_decision: int = kernels.static(default=2)
    box_length: float = 8.0
    time: float = 1

    def init(self, key):
        uniform = jax.random.uniform(key, (self.particles, 3))
        return kernels.BathState(self.box_length * uniform[:, :2], 6.28 * uniform[:, 2])

    def step(self, key, state):
        move = SLOWING * kernels.heading(state.angle) / (self.time * self.steps_per_decision)
        return state._replace(position=kernels.wrap(state.position + move, self.box_length)), move
"""
OWN = {"bath.kind": "plain.py:Plain", "policy.go_angle": 2} | EVALUATED


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "plain.py").write_text(PLAIN)
    for name in "tumbling.py", "rules.py":
        shutil.copy(ROOT / "configs" / name, tmp_path)


def point_of(overrides):
    (point,) = plan(resolve(OWN | overrides)).points
    return point


@pytest.mark.end_to_end
def test_fields_are_keys_and_columns_and_the_results_outlive_the_code(tmp_path):
    job = {"bath.kind": "tumbling.py:TumblingBath", "bath.tumble_rate": [0.05, 0.1], "policy.least_cosine": 2}
    small(job | EVALUATED | {"evaluation.model": ["q_learning", "rules.py:Cautious"]}, out="out")
    table = rows("out/evaluation.csv")
    assert [(row["tumble_rate"], row["least_cosine"]) for row in table[:2]] == [("0.05", ""), ("0.05", "2.0")]
    assert table[0]["go_angle"] == table[1]["go_angle"] == rows("out/training.csv")[0]["go_angle"]
    assert float(table[0]["final_msd"]) > 0 == float(table[1]["final_msd"])
    copies = {path.name: path.read_text() for path in tmp_path.glob("out/code/*/*")}
    assert copies == {name: (tmp_path / name).read_text() for name in ("tumbling.py", "rules.py")}
    assert resolve("out/config.toml").to_toml() == (tmp_path / "out/config.toml").read_text()

    for path in tmp_path.rglob("*.py"):
        path.write_text("raise SystemExit(3)")
    figure = ihpjax.load("out").plot("drift_vs_tumble_rate")["drift_vs_tumble_rate"]
    assert figure.axes[0].get_xlabel() == r"$\lambda$ ($1/\tau_Q$)"
    drawn = ihpjax.load("out").plot("models")["models"]
    heights = [bar.get_height() for bar in drawn.axes[0].patches if bar.get_fill()]
    assert sorted(heights) == pytest.approx(sorted(float(row["drift_speed"]) for row in table), abs=1e-5)
    with pytest.raises(InputError, match="has 2 trainings"):
        plan(resolve({"policy.results": "out"}))


@pytest.mark.end_to_end
def test_a_plain_class_works_as_it_is_in_both_forms():
    job = OWN | {"bath.time": [1, 4], "bath.density": 1, "hitchhiker.boarding": "keep_offset"}
    cpu, gpu = (ihpjax.run(job | {"devices.tuned_for": form}, progress=False).evaluation for form in ("cpu", "gpu"))
    assert_allclose(gpu["msd"], cpu["msd"], rtol=1e-4)
    # A rider covers 1/(2 × time) in the first step.
    assert_allclose(cpu["msd"][:, 0] / cpu["riding_share"][:, 0], (2 * cpu["bath_time"]) ** -2.0, rtol=1e-5)
    assert point_of({"bath.density": 1}).bath_info.bath.particles == 64
    assert point_of({}).bath_info.bath.particles == 32


@pytest.mark.end_to_end
def test_an_edit_makes_a_different_job(tmp_path):
    first = ihpjax.run(OWN, out="out", progress=False).evaluation
    (tmp_path / "plain.py").write_text(PLAIN.replace("SLOWING = 1.0", "SLOWING = 0.5"))
    with pytest.raises(InputError, match=r"different job: the code of plain\.py:Plain"):
        ihpjax.run(OWN, out="out")
    assert ihpjax.run(OWN, progress=False).evaluation["final_msd"] < first["final_msd"] / 2
    (copy,) = tmp_path.glob("out/code/*/plain.py")
    assert point_of({"bath.kind": f"{copy}:Plain"}).name == next(tmp_path.glob("out/.ihpjax/points/*")).stem


@pytest.mark.long
@pytest.mark.parametrize(
    "edit", [("RATE = 1", "RATE = 2"), ("x * RATE", "x / RATE"), ("k=3", "k=4"), ("[1, 2]", "[1, 3]")]
)
def test_an_edit_to_a_helper_counts(tmp_path, monkeypatch, edit):
    helper = "import numpy\nRATE = 1\nROW = numpy.array([1, 2])\ndef slow(x, k=3):\n    return x * RATE + k * ROW\n"
    (tmp_path / "plain.py").write_text(PLAIN.replace("SLOWING *", "helper.slow(1) *") + "import helper\n")
    monkeypatch.setitem(sys.modules, "helper", module := ModuleType("helper"))
    module.__file__, points = str(tmp_path / "helper.py"), []
    for text in helper, helper + "UNUSED = 1\n", helper.replace(*edit):
        exec(text, vars(module))
        points.append(point_of({}))
    assert points[0].name == points[1].name != points[2].name
    assert points[0].seed == points[2].seed


@pytest.mark.end_to_end
def test_a_class_from_a_notebook_follows_its_globals():
    cell = {"__name__": "__main__"}
    exec(PLAIN, cell)
    job = OWN | {"bath.kind": cell["Plain"], "hitchhiker.boarding": "keep_offset"}
    moving = ihpjax.run(job, out="out", progress=False).evaluation
    cell["SLOWING"] = 0.0
    with pytest.raises(InputError, match="the code of Plain"):
        ihpjax.run(job, out="out")
    assert moving["kind"] == "Plain"
    assert moving["final_msd"] > 0 == ihpjax.run(job).evaluation["final_msd"]


@pytest.mark.parametrize(
    ("edit", "overrides", "message"),
    [
        (("heading(state.angle)", "heading(state.angel)"), {}, r'plain.py", line 18, in step\n.*angel'),
        (("move = SLOWING", "move = (1 if self.time else 2)"), {}, r"line 18, in step(.|\n)*boolean conversion"),
        (("state.position + move", "state.position + move.T"), {}, r"line 19, in step(.|\n)*shapes"),
        (("SLOWING = 1.0", "SLOWING = 1/0"), {}, r"line 4, in <module>(.|\n)*ZeroDivisionError"),
        (("import jax", "import jaxx"), {}, r"line 2(.|\n)*jaxx"),
        (("class Plain:", "class Plain"), {}, r"line 7(.|\n)*SyntaxError"),
        (("@kernels.parameters", ""), {}, "needs the decorator"),
        (("class Plain", "class Plains"), {}, 'no class Plain. Did you mean "Plains"'),
        (("time: float = 1", "time: float"), {}, r"needs bath\.time"),
        (("), move\n", ")\n"), {}, "must return a BathState and"),
        (("", ""), {"bath.kind": "absent.py:Plain"}, r"cannot read .*absent\.py"),
        (("", ""), {"bath.kind": "absent.module:Plain"}, r"no module absent\.module"),
        (("", ""), {"bath.kind": "plain.py"}, r'"file\.py:Class"'),
        (("", ""), {"bath.kind": "rules.py:Cautious"}, "is no bath"),
        (("", ""), {"evaluation.model": "plain.py:Plain"}, "is no policy"),
        (("", ""), {"bath.tim": 2}, r"Did you mean bath\.time"),
        (("", ""), {"bath.D_r": 2}, r"bath\.D_r applies only"),
        (("", ""), {"bath.box_length": -2}, "wider than the scan circle"),
        (("", ""), {"hitchhiker.host_speed_factor": 0.5}, r"ignores state\.speed_factor"),
        (("", ""), {"evaluation.model": "potential"}, "needs a field `speed`"),
        (("", ""), {"bath.kind": kernels.BrownianBath()}, "give the class BrownianBath itself"),
        (("", ""), {"bath.kind": "tumbling.py:TumblingBath", "bath.tumble_rate": -1}, "at least 0\n.*in 1/τ_Q"),
    ],
)
def test_a_fault_shows_the_users_line_and_none_of_ours(tmp_path, edit, overrides, message):
    (tmp_path / "plain.py").write_text(PLAIN.replace(*edit))
    with pytest.raises(InputError, match=message) as refusal:
        plan(resolve(OWN | overrides))
    assert str(ROOT) not in str(refusal.value)
    assert "site-packages" not in str(refusal.value)


@kernels.parameters
class Keyed(kernels.BrownianBath):
    """It carries its own random key, as the integrators of JAX MD do."""

    salt: jax.Array = None
    sides: tuple = (1.0, 2.0)
    wild: bool = False

    def init(self, key):
        return super().init(key)._replace(extra={"key": jax.random.fold_in(key, 1)})

    def step(self, key, state):
        key, kept = jax.random.split(state.extra["key"])
        return super().step(key, state._replace(extra={"key": kept}))


@pytest.mark.parametrize("form", ["cpu", pytest.param("gpu", marks=pytest.mark.slow)])
def test_a_bath_with_a_typed_key_resumes(tmp_path, capsys, form):
    job = {"bath.kind": Keyed, "training.episodes": 600, "devices.tuned_for": form, "bath.wild": [False, True]}
    stop = Stop()
    with pytest.raises(Stopped):
        execute(plan(resolve(SMALL | job)), tmp_path / "out", stop, lambda share: share > 0 and stop.set())
    resumed = ihpjax.run(SMALL | job, out="out").training
    assert "Resuming" in capsys.readouterr().err
    assert resumed["sides"] == "[1.0, 2.0]"
    assert_array_equal(resumed["q_table"], small(job).training["q_table"])


@pytest.mark.end_to_end
def test_a_typed_key_may_be_a_parameter():
    bath = Keyed(particles=20, box_length=6.0, salt=jax.random.key(1))
    results = ihpjax.ensembles.Training(
        bath=bath, cycles=2, protocol="independent", learning=kernels.Learning(episodes=5)
    ).run(0)
    assert np.all(results["episode_length"] > 0)


def test_each_class_keeps_its_own_defaults():
    job = resolve({"bath.kind": ["abp", "plain.py:Plain"]})
    assert "box_length" not in tomllib.loads(job.to_toml())["bath"]
    ours, theirs = plan(job).points
    assert (ours.name, theirs.bath_info.bath.box_length) == (plan(resolve({})).points[0].name, 8)


@pytest.mark.end_to_end
@pytest.mark.parametrize("kind", ['"plain.py:Plain"', pytest.param('"plain:Plain"', marks=pytest.mark.slow), "Plain"])
def test_a_cluster_task_gets_the_code(tmp_path, kind):
    pytest.importorskip("submitit")
    job = {key: value for key, value in OWN.items() if key != "bath.kind"} | {"slurm.executor": "local"}
    script = f'{PLAIN}\nimport ihpjax\nihpjax.run({job} | {{"bath.kind": {kind}}}, out="out")\n'
    (tmp_path / "script.py").write_text(script)
    subprocess.run([sys.executable, "script.py"], check=True)
    here = ihpjax.run(OWN, progress=False).evaluation
    xr.testing.assert_equal(ihpjax.load("out").evaluation.drop_vars("kind"), here.drop_vars("kind"))
    assert [path.read_text() in (PLAIN, script) for path in tmp_path.glob("out/code/*/*")] == [True]


@pytest.mark.end_to_end
def test_code_that_starts_jax_does_not_cost_the_command_its_devices(tmp_path):
    (tmp_path / "plain.py").write_text(PLAIN.replace("SLOWING = 1.0", "SLOWING = jax.numpy.ones(())"))
    (tmp_path / "job.toml").write_text("seed = 0")  # The paper's config sets a D_r, which this bath does not have.
    done = command("run", "job.toml", "--out", "out", *flags({**OWN, "devices.count": 3}))
    assert "Running on 3 CPU devices" in done.stderr, done.stderr
    (tmp_path / "plain.py").unlink()
    assert command("plot", "out").returncode == 0


@pytest.mark.parametrize("table", [{"devices": {"count": 1}}, {"slurm": {}}, {"slurm": {"minutes": 5}}])
def test_the_resources_are_known_before_any_code_runs(table):
    seen = []
    resolve({"bath": {"kind": "plain.py:Plain"}} | table, before_code=seen.append)
    assert [job.has("slurm") for job in seen] == ["slurm" in table]


def test_fields_that_look_like_ours_keep_their_own_meaning(tmp_path):
    fields = """    time: float = 1
    density: float = 1.0
    speed: float = kernels.field(0.0, at_least=0)
    mode: str = kernels.field("fast", choices=("fast", "auto"))
"""
    (tmp_path / "plain.py").write_text(PLAIN.replace("    time: float = 1\n", fields))
    bath = point_of({"evaluation.density": 2, "bath.mode": "auto"}).bath_info.bath
    assert (bath.density, bath.speed, bath.mode) == (2, 0, "auto")


@pytest.mark.long
def test_an_edit_to_a_helpers_special_or_bound_method_counts(tmp_path, monkeypatch):
    helper = """
class Rate:
    def __getitem__(self, x):
        return x * 1
    def slow(self, x):
        return self[x] + 0
slow = Rate().slow
"""
    (tmp_path / "plain.py").write_text(PLAIN.replace("SLOWING *", "helper.slow(1) *") + "import helper\n")
    monkeypatch.setitem(sys.modules, "helper", module := ModuleType("helper"))
    module.__file__, names = str(tmp_path / "helper.py"), []
    for text in helper, helper, helper.replace("x * 1", "x * 2"), helper.replace("+ 0", "+ 1"):
        exec(text, vars(module))
        names.append(point_of({}).name)
    assert names[0] == names[1]
    assert len(set(names)) == 3


def test_an_earlier_training_is_chosen_by_a_key_of_its_learning(tmp_path):
    (tmp_path / "config.toml").write_text("training.bins = [12, 36]")
    (tmp_path / "training.csv").write_text("bins,go_angle,anticipation_angle,density,flags\n12,1,0,1,\n36,2,0,1,\n")
    (point,) = plan(resolve({"policy.results": str(tmp_path), "training.bins": 36})).points
    assert point.earlier.go_angle == 2
