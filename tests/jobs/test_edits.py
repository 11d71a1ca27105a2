"""No edit to what a user's class computes gets the old result, and an unedited job is recognised."""

import collections
import enum
import importlib
import json
import shutil
import sys
from dataclasses import field, replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from types import MappingProxyType, SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ihpjax
from ihpjax import InputError, kernels
from ihpjax.engine.simulation import declares_int
from ihpjax.engine.tracing import program_digest
from ihpjax.ensembles import Evaluation
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.identity import doubts_about_reuse
from ihpjax.jobs.planning import plan
from ihpjax.storage.folder import Folder

from small_jobs import command, flags, rows

pytestmark = pytest.mark.long  # Each edit is traced and compiled anew.

RIDE = {"bath.box_length": 4, "policy.go_angle": 6.2832, "evaluation.runs": 4, "evaluation.duration": 2}
RIDE |= {"bath.density": 3, "bath.steps_per_decision": 2, "hitchhiker.boarding": "keep_offset", "bath.D_r": 0}
OWN = RIDE | {"bath.kind": "bath.py:Bath"}


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)


def write_bath(preamble, speed, file="bath.py"):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(
        f"from dataclasses import replace\nfrom ihpjax import kernels\n{preamble}\n"
        "@kernels.parameters\nclass Bath(kernels.BrownianBath):\n    def step(self, key, state):\n"
        f"        return kernels.BrownianBath.step(replace(self, speed={speed}), key, state)\n"
    )


def bath_with(speed):
    """A class whose particles swim at whatever `speed()` gives while it is traced."""

    @kernels.parameters
    class Bath(kernels.BrownianBath):
        def step(self, key, state):
            return kernels.BrownianBath.step(replace(self, speed=speed()), key, state)

    return Bath


def speed_in(results):
    """Everyone rides a straight swimmer from the start, and so has covered v0 Δt after one step."""
    return np.sqrt(np.asarray(results["msd"])[..., 0]) / np.asarray(results["time"])[0]


def planned(job):
    return plan(resolve(job))


def kept(job, folder="out"):
    """Enter a job in a folder's record, as a run does before it computes."""
    with Folder(Path(folder)).holding(planned(job).identity, []):
        pass


def conflict(job, folder="out"):
    return Folder(Path(folder)).conflict(planned(job).identity, [])


def test_every_kind_of_constant_changes_the_digest():
    """One trace has them all, each behind its own number, so that an edit to any one must show."""
    values = collections.defaultdict(lambda: 1.5)
    holders = [
        lambda v: SimpleNamespace(v=v).v,
        lambda v: float(pd.DataFrame({"v": [v]})["v"].mean()),
        lambda v: jnp.asarray(np.append(np.zeros(5000), v)).sum(),
        lambda v: jax.jit(lambda: jnp.asarray(np.append(np.zeros(5000), v)).sum())(),
        lambda v: jax.lax.fori_loop(0, 2, lambda _, total: total + np.float32([0, v]), jnp.zeros(2))[1],
        lambda v: jax.random.uniform(jax.random.key(int(10 * v))),
        lambda v: jnp.float32(2) ** int(10 * v),
        lambda v: (jnp.sin if v > 1 else jnp.cos)(1.0),
        lambda v: float(Decimal(v)) + float(Fraction(v)) + enum.Enum("Speed", {"v": v}).v.value,
        lambda v: MappingProxyType({"v": np.nextafter(np.float32(1), np.float32(v))})["v"],
    ]  # fmt: skip
    bath = bath_with(lambda: sum(each(values[number]) for number, each in enumerate(holders)))
    simulation = Evaluation(hitchhiker=kernels.Arc(go_angle=2), bath=bath(particles=3), runs=1, duration=1).simulations(
        0
    )[0]
    digests = [program_digest(simulation)]
    assert program_digest(simulation) == digests[0]
    for number in range(len(holders)):
        values[number] = 0.3
        digests.append(program_digest(simulation))
    assert len(set(digests)) == len(digests)


def test_an_edit_behind_a_jitted_helper_is_refused_by_the_folder_and_computed_without_one():
    chosen = SimpleNamespace(speed=1.5)
    job = RIDE | {"bath.kind": bath_with(jax.jit(lambda: chosen.speed))}
    assert speed_in(ihpjax.run(job, out="out", progress=False).evaluation) == pytest.approx(1.5, rel=1e-3)
    chosen.speed = 0.3
    with pytest.raises(InputError, match="different job: what Bath computes has changed"):
        ihpjax.run(job, out="out")
    assert speed_in(ihpjax.run(job, progress=False).evaluation) == pytest.approx(0.3, rel=1e-3)
    chosen.speed = 1.5
    assert conflict(job) is None


def test_an_ensemble_follows_an_edit_too():
    chosen = SimpleNamespace()
    bath = bath_with(lambda: chosen.speed)(particles=48, box_length=4.0, steps_per_decision=2)
    rider = kernels.RidingHitchhiker(policy=kernels.Arc(go_angle=6.2832), boarding="keep_offset")
    for chosen.speed in 1.5, 0.3:
        found = Evaluation(hitchhiker=rider, bath=bath, runs=4, duration=2).run()
        assert speed_in(found) == pytest.approx(chosen.speed, rel=1e-3)


def test_policies_and_learners_are_known_by_their_programs_too():
    chosen = SimpleNamespace(angle=1.0, reward=1.0)

    @kernels.parameters
    class Policy:
        def choose(self, pose, state, box_length):
            return kernels.Arc(go_angle=chosen.angle).choose(pose, state, box_length)

    @kernels.parameters
    class Learner(kernels.Learning):
        def reward(self, gain, outcome, riding):
            return chosen.reward * gain

    small = {"bath.box_length": 4, "bath.steps_per_decision": 1}
    for name, job in {"angle": {"evaluation.model": Policy}, "reward": {"training.learner": Learner}}.items():
        kept(small | job, name)
        setattr(chosen, name, 2.0)
        assert "computes has changed" in conflict(small | job, name)


@pytest.mark.parametrize(
    ("preamble", "speed"),
    [
        ("import pandas\nTABLE = pandas.read_csv('speed.txt', header=None)", "float(TABLE[0].mean())"),
        ("", "float(open('speed.txt').read())"),
        ("from helper import TABLE", "TABLE.speed"),
    ],
    ids=["at import", "in a method", "by a helper"],
)
def test_an_edit_to_a_file_that_is_read_counts_and_the_copy_has_that_file(tmp_path, monkeypatch, preamble, speed):
    write_bath(preamble, speed)
    Path("helper.py").write_text("import types\nTABLE = types.SimpleNamespace(speed=float(open('speed.txt').read()))")
    Path("speed.txt").write_text("1.5")
    kept(OWN)
    copies = (first := planned(OWN)).copies
    Path("speed.txt").write_text("0.3")
    assert "what bath.py:Bath computes has changed" in conflict(OWN)

    for name, content in copies.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    monkeypatch.chdir(next(tmp_path.glob("code/*")))
    assert planned(OWN).programs == first.programs


def test_a_field_that_is_no_key_counts_by_its_value():
    chosen = SimpleNamespace(speed=1.5)

    @kernels.parameters
    class Bath(kernels.BrownianBath):
        grid: jax.Array = field(default_factory=lambda: np.full((2, 2), chosen.speed))

    kept(job := RIDE | {"bath.kind": Bath})
    chosen.speed = 0.3
    assert "computes has changed" in conflict(job)


def test_a_named_file_and_its_package_are_read_again_and_copied_whole():
    write_bath("from forces.slow import SPEED", "SPEED")
    Path("forces").mkdir()
    Path("forces/__init__.py").touch()
    Path("forces/slow.py").write_text("from .base import SPEED")
    Path("unused.py").touch()
    programs = []
    for speed in 1.5, 0.3:
        Path("forces/base.py").write_text(f"SPEED = {speed}")
        programs.append((checked := planned(OWN)).programs)
    assert programs[0] != programs[1]
    copied = {name.split("/", 2)[2] for name in checked.copies}
    assert copied == {"bath.py", "forces/__init__.py", "forces/slow.py", "forces/base.py"}


@pytest.mark.parametrize("is_late", [False, True])
def test_two_studies_get_their_own_helpers_or_a_refusal(is_late):
    for name, speed in ("slow", 0.3), ("fast", 1.5):
        late = "def speed():\n    import params\n    return params.SPEED"
        write_bath(*((late, "speed()") if is_late else ("import params", "params.SPEED")), f"{name}/{name}.py")
        Path(name, "params.py").write_text(f"SPEED = {speed}\n")
    kinds = ["slow/slow.py:Bath", "fast/fast.py:Bath"]
    alone = [planned(RIDE | {"bath.kind": kind}) for kind in kinds]
    assert len({str(list(entry.values())) for each in alone for entry in each.programs.values()}) == 2
    if is_late:
        with pytest.raises(InputError, match=r"imports .*params\.py within a function"):
            planned(RIDE | {"bath.kind": kinds})
    else:
        together = planned(RIDE | {"bath.kind": kinds})
        assert together.programs == alone[0].programs | alone[1].programs
        assert sorted(text for name, text in together.copies.items() if "params" in name) == [
            b"SPEED = 0.3\n",
            b"SPEED = 1.5\n",
        ]
    sys.modules.pop("params")


@pytest.mark.parametrize(
    ("preamble", "file"),
    [
        ("from lib.params import SPEED", "lib/params.py"),
        ("import sys\nsys.path.insert(0, __file__[:-7] + 'lib')\nfrom params import SPEED", "lib/params.py"),
        ("import sys\nsys.path.append(__file__[:-7] + 'lib')\nfrom params import SPEED", "lib/params.py"),
    ],
    ids=["a package without __init__", "inserted in the path", "appended to it"],
)
def test_two_studies_get_their_own_helpers_however_they_import_them(monkeypatch, preamble, file):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, speed in ("slow", 0.3), ("fast", 1.5):
        write_bath(preamble, "SPEED", f"{name}/bath.py")
        Path(name, "lib").mkdir()
        Path(name, file).write_text(f"SPEED = {speed}\n")
    for name, speed in ("slow", 0.3), ("fast", 1.5), ("slow", 0.3):
        checked = planned(RIDE | {"bath.kind": f"{name}/bath.py:Bath"})
        assert checked.job.user_code[0].cls.step.__globals__["SPEED"] == speed
        assert [text for name, text in checked.copies.items() if "params" in name] == [f"SPEED = {speed}\n".encode()]


def test_a_value_set_in_a_helper_from_python_counts_until_its_file_is_edited():
    write_bath("import knobs", "knobs.SPEED")
    Path("knobs.py").write_text("SPEED = 1.5")
    first = planned(OWN).programs
    sys.modules["knobs"].SPEED = 0.3
    assert planned(OWN).programs != first
    Path("knobs.py").write_text("SPEED = 1.5  # again")
    assert planned(OWN).programs == first


def test_a_helper_that_the_user_imported_and_then_edited_is_mentioned_and_copied_as_it_ran(monkeypatch, caplog):
    write_bath("import dials", "dials.SPEED")
    Path("dials.py").write_text("SPEED = 1.5")
    monkeypatch.syspath_prepend(".")
    dials, first = importlib.import_module("dials"), planned(OWN)
    Path("dials.py").write_text("SPEED = 0.25")
    assert planned(OWN).copies == first.copies
    assert "dials.py was edited after you imported it" in caplog.text
    caplog.clear()
    importlib.reload(dials)
    assert b"SPEED = 0.25" in planned(OWN).copies.values()
    assert "edited" not in caplog.text
    del sys.modules["dials"]


def test_a_modules_data_is_copied_for_every_job_and_a_file_outside_the_study_is_named(caplog, monkeypatch):
    write_bath("SPEED = float(open('speed.txt').read()) + float(open('../more.txt').read())", "SPEED", "a/swimmers.py")
    Path("more.txt").write_text("0.5")
    monkeypatch.chdir("a")
    Path("speed.txt").write_text("1.0")
    for _ in range(2):
        caplog.clear()
        copied = {Path(name).name for name in planned(RIDE | {"bath.kind": "swimmers:Bath"}).copies}
        assert copied == {"swimmers.py", "speed.txt"}
        assert "more.txt, which is outside its folder" in caplog.text


def test_a_callback_cannot_be_checked_and_that_is_said_when_its_points_are_reused():
    def doubts(speed):
        checked = planned(RIDE | {"bath.kind": bath_with(speed)})
        with (folder := Folder(Path(checked.points[0].name))).holding(checked.identity, []):
            assert not doubts_about_reuse(checked.job, checked.programs, folder)
            folder.checkpoint(checked.points[0].name).touch()
        return doubts_about_reuse(checked.job, checked.programs, folder)

    assert "callback of Bath" in doubts(lambda: jax.pure_callback(lambda: np.float32(1), np.float32(0)))[0]
    assert not doubts(lambda: jax.debug.print("step") or 1.0)


def test_after_a_new_release_of_jax_the_points_are_kept_and_that_is_said_once(monkeypatch, capsys):
    write_bath("", "float(open('speed.txt').read())")
    Path("speed.txt").write_text("1.5")
    ihpjax.run(OWN, out="out", progress=False)
    monkeypatch.setattr(jax, "__version__", "9.0.0")
    monkeypatch.setattr("ihpjax.jobs.identity.program_digest", lambda it: program_digest(it)[::-1])
    for times in 1, 0:
        ihpjax.run(OWN, out="out")
        said = capsys.readouterr().err
        assert "Nothing to compute" in said
        assert said.count("could not be checked") == times
    Path("speed.txt").write_text("0.3")
    assert "computes has changed" in conflict(OWN)


def test_a_saved_run_carries_what_its_class_computed():
    write_bath("", "float(open('speed.txt').read())")
    Path("speed.txt").write_text("1.5")
    ihpjax.run(OWN, progress=False).save("out")
    assert conflict(OWN) is None
    assert len(list(Path("out").glob("code/*/speed.txt"))) == 1
    Path("speed.txt").write_text("0.3")
    assert "computes has changed" in conflict(OWN)


def test_a_folder_keeps_one_precision_whatever_its_record_says():
    results = ihpjax.run(RIDE, out="out", progress=False)
    record = json.loads((path := Path("out/.ihpjax/job.json")).read_text())
    del record["values"]["the precision"]  # Release 0.2 did not write it.
    path.write_text(json.dumps(record))
    with jax.enable_x64(True):
        for job in RIDE, RIDE | {"seed": [0, 1]}, RIDE | {"slurm.executor": "local"}:
            with pytest.raises(InputError, match="the precision is float32 there, and float64 here"):
                ihpjax.run(job, out="out")
        shutil.rmtree("out/.ihpjax/points")
        assert ihpjax.run(RIDE, out="out", progress=False).evaluation.attrs["precision"] == "float64"
    with pytest.raises(InputError, match="float64 there"):
        results.save("out")


def test_a_dataset_that_mixes_precisions_says_so(caplog):
    dataset = ihpjax.run(RIDE, out="out", progress=False).evaluation
    assert "mixes" not in caplog.text
    dataset.assign_attrs(precision="float32; float64").to_netcdf("out/evaluation.nc", engine="h5netcdf")
    ihpjax.load("out")
    assert "evaluation.nc mixes points of 32 and of 64 bits" in caplog.text


@pytest.mark.parametrize(
    ("annotation", "is_whole"),
    [(int, True), ("int | None", True), (tuple[int, ...], True), (jax.Array | int, False), (int | float, False)],
)
def test_only_a_field_that_can_hold_nothing_else_is_an_integer(annotation, is_whole):
    assert declares_int(annotation) == is_whole


@pytest.mark.end_to_end
def test_a_new_process_and_a_node_recognise_the_job_and_a_node_notices_an_edit(cluster):
    write_bath("import numpy\nCHOICES = {'a', 'b'}", "float(numpy.loadtxt('speed.txt'))")
    Path("speed.txt").write_text("1.5")
    Path("job.toml").write_text("seed = [0, 1]")
    arguments = "run", "job.toml", "--out", "out", *flags(OWN)
    assert command(*arguments, "--set", "slurm.tasks=2", "--no-wait", env={"PYTHONHASHSEED": "1"}).returncode == 0
    assert cluster.start(cluster.tasks[0]).wait() == 0
    Path("speed.txt").write_text("0.3")
    assert cluster.start(cluster.tasks[1]).wait() != 0
    assert "computes has changed" in command("status", "out").stdout

    Path("speed.txt").write_text("1.5")
    again = command(*arguments, "--set", "seed=0", env={"PYTHONHASHSEED": "2", "JAX_NUM_CPU_DEVICES": "3"})
    assert "Nothing to compute" in again.stderr, again.stderr
    assert "could not be checked" not in again.stderr, again.stderr
    assert len(rows("out/evaluation.csv")) == 1
    assert speed_in(xr.load_dataset("out/evaluation.nc")) == pytest.approx(1.5, rel=1e-3)
