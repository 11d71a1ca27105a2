"""Every key changes the program, is refused, or draws a warning. What a table shows is what ran."""

import dataclasses
import logging
from typing import NamedTuple, Optional

import jax
import numpy as np
import pytest

import ihpjax
from ihpjax import InputError, kernels
from ihpjax.engine.simulation import parameters_of
from ihpjax.ensembles import Evaluation, Training
from ihpjax.jobs import earlier_policy, planning
from ihpjax.jobs.components import SELECTORS
from ihpjax.jobs.config.config_files import BUILT_IN
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.config.schema import COMMON, KEYS, column_of
from ihpjax.jobs.tables import setting_columns
from ihpjax.settings.keys import RESOURCES, in_evaluation, table_of
from ihpjax.storage.variables import COORDINATES, VARIABLES

from small_jobs import rows

RECORDED = {"kind": "recorded", "file": "tracks.npy", "frames_per_decision": 1}
TINY = {"training.cycles": 4, "training.episodes": 30, "training.max_decisions": 200, "training.bins": 8}
RIDE = {"bath.box_length": 4, "policy.go_angle": 2.6, "evaluation.runs": 4, "evaluation.duration": 4}


def write_tracks(file, seed=0):
    rng = np.random.default_rng(seed)
    z = np.exp(1j * (rng.uniform(0, 7, 40) + rng.normal(0, 0.5, (30, 40)).cumsum(0))).cumsum(0)
    np.save(file, np.stack([z.real, z.imag], -1))


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tracks("tracks.npy")


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)


def within(table, values):
    return {f"{table}.{name}": value for name, value in values.items()}


TRAININGS = {
    "abp": {"bath.box_length": 6},
    "repelling": {"bath.box_length": 6, "bath.kind": "repelling"},
    "vortices": {"bath.box_length": 6, "bath.kind": "vortices"},
    "recorded": within("bath", RECORDED),
    "given": {"bath.box_length": 6, "policy.go_angle": 2},
}
EVALUATIONS = {
    "none": {},
    **{model: {"evaluation.model": model} for model in SELECTORS["evaluation.model"].built_in},
    "inertial": {"evaluation.bath.kind": "inertial"},
    "recorded": within("evaluation.bath", RECORDED),
}
REFUSED = {("given", "table"), ("recorded", "carrier"), *((it, "best_arc") for it in TRAININGS)}
# The seed is no part of a program. The others describe a file, and are tested with files that need them.
NOT_TRIED = ("seed", "file", "results", "angle_unit", "angle_zero", "angle_sense", "decimal", "types", "columns", "box")
OTHER_VALUES = {
    "kind": "aligning", "model": "greedy", "learner": None, "boarding": "keep_offset", "protocol": "independent",
    "pull_cap": "each", "record_episodes": [1], "export": True, "box_length": 7, "steps_per_decision": 200,
    "distance": 2.5, "host_speed_factor": 0.5, "frames_per_decision": 2, "runs": 500,
    "goal.kind": "point", "hitchhiker.kind": f"{BUILT_IN / 'motor.py'}:Motor",
    "observables": [f"{BUILT_IN / 'crowding.py'}:Crowding"],
}  # fmt: skip


def other_value(key):
    name = key if key in OTHER_VALUES else key.rpartition(".")[2]
    return OTHER_VALUES[name] if name in OTHER_VALUES else 3 if "whole" in KEYS[key].kind.description else 0.7


def programs(checked):
    """For each stage, all that its first simulation is given, and how many there are."""

    def program(point):
        ensemble = point.stage.ensemble(
            point,
            point.stage.policy(point, None)
            if point.settings.get("policy.go_angle")
            else point.stage.placeholder_policy(point),
        )
        simulation = ensemble.simulations(0)[0]
        if point.stage.name == "trajectories" and simulation.course.area is None:  # Nothing then reads the distance.
            simulation = dataclasses.replace(simulation, course=dataclasses.replace(simulation.course, distance=1.0))
        return ensemble.division, jax.tree.structure(simulation), [it.tobytes() for it in parameters_of(simulation)]

    return {stage: program(grid.cells[0].point) for stage, grid in checked.grids.items()}


@pytest.mark.long
@pytest.mark.parametrize("evaluation", EVALUATIONS)
@pytest.mark.parametrize("training", TRAININGS)
def test_a_key_changes_the_program_or_is_refused_or_the_user_is_told(training, evaluation, caplog, monkeypatch):
    monkeypatch.setattr(planning, "demands_of", lambda ensembles: list(ensembles) and {})  # Sizing would trace.
    monkeypatch.setattr(planning, "_check_memory", lambda *_: 0)
    base = TRAININGS[training] | EVALUATIONS[evaluation]
    try:
        before = programs(planning.plan(resolve(base)))
    except InputError:
        assert (training, evaluation) in REFUSED
        return
    assert training == "given" or not [each for each in caplog.records if each.levelno >= logging.WARNING]
    own = [key for key in KEYS if table_of(key) not in RESOURCES and key.rpartition(".")[2] not in NOT_TRIED]
    silent = []
    for key, value in {spelling: other_value(it) for it in own for spelling in (it, in_evaluation(it))}.items():
        if value in (None, base.get(key)):
            continue
        caplog.clear()
        try:
            after = programs(checked := planning.plan(resolve(base | {key: value})))
        except InputError:
            continue
        # These are properties of the hitchhiker, and so must reach every stage.
        everywhere = key in ("hitchhiker.host_speed_factor", "hitchhiker.angle_noise", "hitchhiker.opposing_speed")
        changed = [after.get(stage) != before.get(stage) for stage in after | before]
        is_implied = checked.points[0].as_run.get(key) == value
        if not ((all if everywhere else any)(changed) or key in caplog.text or is_implied):
            silent.append(key)
    assert not silent, " ".join(silent)


def test_a_load_is_refused_if_a_stage_would_drop_it_and_mentioned_if_some_points_would(caplog):
    job = RIDE | within("evaluation.bath", RECORDED) | {"hitchhiker.host_speed_factor": 0.5}
    with pytest.raises(InputError, match=r"host_speed_factor cannot slow a host in a recording.*evaluation"):
        planning.plan(resolve(job))
    planning.plan(resolve(job | {"evaluation.bath.kind": ["abp", "recorded"]}))
    assert "those points of the evaluation have no load" in caplog.text


def test_a_table_shows_the_values_that_ran(caplog):
    job = {"goal.direction": ["random", 0], "training.baths": [2, 5], "evaluation.runs_per_bath": [10, 40]}
    checked = planning.plan(resolve(job | {"evaluation.runs": 20}))
    shown = [setting_columns(checked.job, point) for point in checked.points]
    assert [(it["protocol"], it["baths"]) for it in shown[:4]] == [("shared", 2), ("shared", 5)] + [
        ("independent", 303)
    ] * 2
    assert {it["runs_per_bath"] for it in shown[4:]} == {10, 20}
    assert shown[-1]["protocol"] == "independent"
    assert "training.baths = 5 cannot be kept" in caplog.text
    assert "runs_per_bath = 40 cannot be kept" in caplog.text


@pytest.mark.end_to_end
def test_the_files_say_that_a_fixed_goal_trained_independently(no_figures):
    job = TINY | {"bath.box_length": 4, "goal.direction": 0, "training.protocol": ["shared"]}
    assert ihpjax.run(job, out="out", progress=False).table()["protocol_used"].tolist() == ["independent"]
    assert rows("out/training.csv")[0]["protocol"] == "independent"


def bath_with_fields(names):
    fields = {name: 1000.0 + number for number, name in enumerate(names)}
    namespace = fields | {"__annotations__": dict.fromkeys(fields, float), "__module__": "__main__"}
    return kernels.parameters(type("Named", (kernels.BrownianBath,), namespace)), fields


@pytest.mark.long
def test_no_name_of_ours_collides_with_a_users_field():
    ours = {
        *VARIABLES,
        *COORDINATES,
        *map(column_of, KEYS),
        *(it for each in VARIABLES.values() for it in each.dimensions),
    }
    ours |= {"number", "seeds", "random_seed", "point", "case", "length", "window", "success", "middle", "ranges"}
    ours |= {"settings", "header", "x", "ax", "name", "method", "length_used", "training_length", "go_angle_error"}
    documented = {"density", "file", "warmup", *kernels.BrownianBath.__dataclass_fields__}
    bath, fields = bath_with_fields(sorted(ours - documented))
    job = TINY | {"bath.kind": bath, "bath.box_length": 4, "bath.number": [1, 2], "bath.length": [1, 2], "seed": [0, 1]}
    results = ihpjax.run(job | {"evaluation.runs": 4, "evaluation.duration": 4}, progress=False)

    built = planning.plan(resolve(job)).points[0].bath_info.bath
    fields |= {"number": 1, "length": 1}
    assert {name: getattr(built, name) for name in fields} == fields
    for table in results.table("training"), results.table(), results.over_seeds():
        first = table.iloc[0]
        assert [name for name, value in fields.items() if value not in first.tolist()] == []
        assert first["seeds"] == 2 if "seed" not in table else first["go_angle"] <= 2 * np.pi
    for _, row in results.table("training").iterrows():
        arc = results.policy(number=row["number"], length=row["length"], seed=row["seed"])
        assert arc.anticipation_angle == row["anticipation_angle"]
    drawn = results.plot("learning_curve", "angles_vs_seed", "drift_vs_length")["drift_vs_length"]
    drifts = np.concatenate([bars[0].get_ydata() for axes in drawn.axes for bars in axes.containers])
    assert sorted(drifts) == pytest.approx(sorted(results.over_seeds()["drift_speed"]))


def test_a_field_named_like_another_key_of_its_table_gets_a_key_of_its_own():
    @kernels.parameters
    class Learner(kernels.Learning):
        cycles: int = 3

    (point,) = planning.plan(resolve({"training.learner": Learner, "training.cycles_": 5})).points
    assert (point.learning.cycles, point.placeholder_ensemble().cycles) == (5, 303)
    for selector in SELECTORS.values():
        kind = next(iter(selector.built_in.values()))
        others = {key for key in COMMON if table_of(key) == kind.table} - {"goal.distance", "goal.direction"}
        others -= {"training.boarding_cost"}  # It is younger than a learner's own field of that name, and yields to it.
        assert others <= {f"{kind.table}.{it}" for it in kind.taken_names}


class Pair(NamedTuple):
    first: int
    share: float


def test_whole_numbers_stay_whole_wherever_they_are_declared(no_figures):
    seen = {}

    @kernels.parameters
    class Bath(kernels.BrownianBath):
        leader: int = 0
        second: Optional[int] = 1  # noqa: UP045
        several: tuple[int, ...] = (1, 2)
        weight: float = 1
        pairs: dict = dataclasses.field(default_factory=lambda: {"one": Pair(1, 1)})

        def step(self, key, state):
            values = (
                self.leader,
                self.second,
                self.several[1],
                self.pairs["one"].first,
                self.weight,
                self.pairs["one"].share,
            )
            seen["kinds"] = "".join(value.dtype.kind for value in values)
            state, displacement = super().step(key, state)
            return state._replace(angle=state.angle.at[self.leader].add(self.second)), displacement

    assert len(ihpjax.run(RIDE | {"bath.kind": Bath, "bath.leader": [0, 1]}, progress=False).table()) == 2
    assert seen["kinds"] == "iiiiff"
    for key, value in {"bath.second": 0.5, "bath.leader": 2**31}.items():
        with pytest.raises(InputError, match=key):
            planning.plan(resolve(RIDE | {"bath.kind": Bath, key: value}))


def test_a_number_beyond_32_bits_is_refused_in_any_key_and_from_python():
    models = {"policy.heading_weight": "greedy", "neural.learning_rate": "neural"}
    for key in (key for key in KEYS if table_of(key) not in RESOURCES):
        with pytest.raises(InputError):
            planning.plan(resolve({"evaluation.model": models.get(key, "q_learning"), key: 1e39}))
    with pytest.raises(ValueError, match=r"hitchhiker\.policy\.heading_weight has the size 1e\+39"):
        Evaluation(hitchhiker=kernels.GreedyPolicy(heading_weight=-1e39))
    with jax.enable_x64(True):
        assert Training(course=kernels.Course(distance=1e39)).division.simulations == 2


@pytest.mark.end_to_end
def test_a_network_that_overflows_is_flagged_and_the_error_has_the_other_points():
    job = {
        "evaluation.model": "neural",
        "neural.learning_rate": [0.03, 1e12, 1e30],
        "neural.updates": 8,
        "neural.hitchhikers": 4,
    }
    with pytest.raises(ihpjax.RunError, match=r"lower neural\.learning_rate") as failure:
        ihpjax.run(job | {"bath.box_length": 4, "evaluation.runs": 4, "evaluation.duration": 4}, progress=False)
    table = failure.value.results.table()
    assert [flags == "unstable" for flags in table["flags"][::2]] == [False, True]
    assert table["drift_speed"].isna().tolist()[::2] == [False, True]


@pytest.mark.long
def test_a_hitchhiker_that_overflows_is_flagged_and_the_error_has_the_other_points(no_figures):
    @kernels.parameters
    class Leaper:
        leap: float = 1.0
        carried = False

        def grip(self, pose, state, bath):
            return kernels.Grip(np.int32(0), np.False_, self.leap * np.array([0, 1]))

    job = {key: value for key, value in RIDE.items() if key != "policy.go_angle"} | {"evaluation.model": Leaper}
    for out in None, "out":
        with pytest.raises(ihpjax.RunError, match="overflowed") as failure:
            ihpjax.run(job | {"policy.leap": [0.1, 1e25], "bath.steps_per_decision": 2}, out=out, progress=False)
        table = failure.value.results.table()
        assert table["flags"].tolist() == ["few_arrive", "unstable"]
        assert table["final_msd"][0] == pytest.approx(0.8**2)
    with pytest.raises(ihpjax.RunError) as failure:
        ihpjax.run(job | {"policy.leap": 1e25, "bath.steps_per_decision": 2}, progress=False)
    assert failure.value.results is None


def test_each_recording_of_a_sweep_is_read_once(monkeypatch):
    from ihpjax.recordings import recording

    read, reader = [], recording.read_recording
    monkeypatch.setattr(recording, "read_recording", lambda **given: read.append(given["file"]) or reader(**given))
    for number in range(7):
        write_tracks(f"{number}.npy", seed=100 + number)
    job = within("bath", RECORDED) | {"bath.file": [f"{number}.npy" for number in range(7)], "seed": [0, 1, 2]}
    assert len(planning.plan(resolve(job | {"evaluation.runs": 4})).points) == 42
    assert len(read) == 7


def test_an_earlier_training_is_found_without_a_pass_through_the_table(tmp_path):
    omegas = np.linspace(0, 1, 300).tolist()
    (tmp_path / "config.toml").write_text(f"seed = [0, 1]\nbath.omega = {omegas}")
    lines = [f"{seed},{omega:.7g},{seed + omega},0,1," for seed in (0, 1) for omega in omegas]
    (path := tmp_path / "training.csv").write_text(
        "\n".join(["seed,omega,go_angle,anticipation_angle,density,flags", *lines])
    )

    class Counting(list):
        passes = 0

        def __iter__(self):
            self.passes += 1
            return super().__iter__()

    table = earlier_policy._read(path, path.stat().st_mtime_ns)
    table._rows = Counting(table._rows)
    for omega in omegas:
        assert earlier_policy.earlier_training(str(tmp_path), {"seed": 1, "bath.omega": omega}).go_angle == 1 + omega
    assert table._rows.passes <= 2
