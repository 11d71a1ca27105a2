"""Goals, hitchhikers and observables in a job: their keys, columns, files and figures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ihpjax
from ihpjax import InputError, figures, kernels
from ihpjax.figures.catalogue import drawings_of
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.jobs.tables import setting_columns

from small_jobs import ROOT, example, rows

MOTOR, CROWDING = f"{ROOT}/configs/motor.py:Motor", f"{ROOT}/configs/crowding.py:Crowding"
RIDE = {"bath.box_length": 6, "policy.go_angle": 2.6, "evaluation.runs": 12, "evaluation.duration": 16}


@pytest.fixture(autouse=True)
def no_figures_unless_asked(monkeypatch):
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)
    yield
    plt.close("all")


def observable(measure, **namespace):
    return kernels.parameters(type("Probe", (), {"measure": measure, "__module__": "__main__", **namespace}))


@kernels.parameters
class Headings:
    def measure(self, moment):
        return {"headings": (kernels.angle_bin(moment.bath.angle, 3)[:, None] == np.arange(3)).sum(axis=0)}


def test_observables_become_columns_arrays_and_figures_and_change_nothing_else(tmp_path):
    plain = ihpjax.run(RIDE, progress=False).evaluation
    job = RIDE | {"evaluation.observables": [CROWDING, Headings], "evaluation.radius": [0, 1, 9]}
    results = ihpjax.run(job, out=tmp_path, progress=False)
    for name, values in plain.data_vars.items():
        assert_array_equal(results.evaluation[name].sel(radius=1), values, err_msg=name)

    neighbours = [float(row["neighbours"]) for row in rows(tmp_path / "evaluation.csv")]
    assert neighbours[0] == 0 < neighbours[1] < neighbours[2] == 22  # The last circle covers the box.
    with xr.open_dataset(tmp_path / "evaluation.nc") as saved:
        assert saved["neighbours_curve_error"].dims == ("radius", "time")
        assert_allclose(saved["headings"].sum("headings_index"), 22)

    assert {"neighbours_vs_radius", "neighbours_vs_time", "headings_vs_index"} <= set(drawings_of(results))
    assert figures.lines(results, "neighbours").containers[0][0].get_ydata().tolist() == neighbours
    assert_allclose(figures.observable(results, "neighbours", radius=9).lines[0].get_ydata(), 22)


@pytest.mark.end_to_end
def test_toward_a_place_the_arrival_stands_in_for_the_drift():
    job = RIDE | {"goal.kind": "point", "goal.radius": [1, 2], "evaluation.trajectories": 1}
    results = ihpjax.run(job | {"evaluation.trajectory_duration": 30}, progress=False)
    table, drawn = results.table(), drawings_of(results)
    assert table["drift_speed"].isna().all()
    assert "arrival_time" in repr(results)
    assert "drift_speed" not in repr(results)
    assert [name for name in drawn if "_vs_" in name] == ["arrival_vs_goal_radius"]
    assert_array_equal(figures.lines(results).containers[0][0].get_ydata(), table["arrival_time"])

    density = figures.arrival(results, goal_radius=2)[0].patches[0].get_data()
    assert_allclose(density.values @ np.diff(density.edges), table["arrival_share"][1])
    axes = figures.trajectories(results, goal_radius=2)
    (place,) = axes.patches
    assert (*place.center, place.radius) == (0, 3, 2)


def test_a_users_hitchhiker_is_the_one_that_is_trained_and_the_one_that_is_measured():
    checked = plan(
        resolve({"hitchhiker": {"kind": MOTOR, "motor_speed": 0.8}, "evaluation.model": ["table", "neural"]})
    )
    assert {point.stage.name for point in checked.points} == {"training", "neural", "evaluation"}
    for point in checked.points:
        assert point.placeholder_ensemble().hitchhiker.motor_speed == 0.8
        assert setting_columns(checked.job, point)["motor_speed"] == 0.8


@pytest.mark.parametrize(
    ("job", "source"),
    [
        ({"evaluation.model": "q_learning", "hitchhiker.kind": MOTOR}, "trained"),
        ({"evaluation.model": "potential"}, "carried_over"),
        ({"evaluation.model": "carrier"}, "carried_over"),
        ({"evaluation.model": "carrier", "policy.go_angle": 2}, "given"),
        ({"evaluation.model": "carrier", "policy.go_angle": "best"}, "search"),
        ({"evaluation.model": "best_arc"}, "theory"),
        ({"evaluation.model": "greedy"}, None),
    ],
)
def test_the_table_says_where_an_arc_is_from(job, source):
    checked = plan(resolve(job))
    assert setting_columns(checked.job, checked.points[-1]).get("arc_source") == source


def test_an_arc_from_another_hitchhikers_folder_is_carried_over():
    job = {"policy.results": str(ROOT / "tests/data/format-1/finished"), "bath.omega": 0}
    for kind, source in ("riding", "trained"), (MOTOR, "carried_over"):
        checked = plan(resolve(job | {"hitchhiker.kind": kind}))
        assert setting_columns(checked.job, checked.points[0])["arc_source"] == source


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"goal.radius": 2}, "goal.radius"),
        ({"goal.kind": "point", "goal.radius": 3}, "must be below its distance"),
        ({"goal.kind": MOTOR}, "Motor is no goal"),
        ({"hitchhiker.kind": CROWDING}, "Crowding cannot be trained"),
        ({"evaluation.model": MOTOR}, "name it in hitchhiker.kind"),
        ({"evaluation.model": "potential", "hitchhiker.kind": MOTOR}, "moves by rules of its own"),
        ({"evaluation.model": "carrier", "hitchhiker.angle_noise": 0.1}, "angle_noise is not defined"),
        ({"evaluation.observables": [MOTOR]}, "Motor is no observable"),
        ({"evaluation.observables": [[CROWDING], [CROWDING]]}, "cannot be swept"),
        ({"evaluation.observables": [CROWDING, CROWDING]}, "so does another observable"),
        ({"evaluation.observables": [observable(lambda self, moment: {"msd": 1})]}, "already have msd"),
        ({"evaluation.observables": [observable(lambda self, moment: {"density": 1})]}, "already have density"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(job, message):
    with pytest.raises(InputError, match=message):
        plan(resolve(RIDE | job))


@pytest.mark.slow
def test_the_search_finds_the_arc_that_the_theory_does():
    """The drift is flat at its top: the theory's falls by under 1% within these bounds."""
    job = {"bath.omega": 0.5, "evaluation.runs": 20, "evaluation.duration": 4, "policy.go_angle": "best"}
    found = ihpjax.run(job, progress=False).table().iloc[0]
    best = ihpjax.ensembles.best_arc(D_r=found.D_r, density=found.density, omega=0.5)
    assert abs(found.go_angle - best.go_angle) < 0.3
    assert abs(found.anticipation_angle - best.anticipation_angle) < 0.12


@pytest.mark.slow
def test_the_search_runs_long_enough_to_reach_a_far_place():
    """At a drift of about 1, no run comes 200 R_s in the shortest search. So far away, a place is like a direction."""
    job = {"goal.kind": "point", "goal.distance": 200, "goal.radius": 10, "policy.go_angle": "best"}
    found = ihpjax.run(job | {"evaluation.runs": 20, "evaluation.duration": 4}, progress=False).table().iloc[0]
    assert abs(found.go_angle - ihpjax.ensembles.best_arc(D_r=found.D_r, density=found.density).go_angle) < 0.4
    assert abs(found.anticipation_angle) < 0.12


@pytest.mark.slow
def test_a_motor_learns_to_ride_less():
    """The shares are those of an independent simulation, to two digits."""
    bath, motor = kernels.BrownianBath(omega=0.4), example("motor.py", "Motor")
    for speed, share in (0.0, 0.46), (0.7, 0.36):
        learned = ihpjax.ensembles.Training(bath=bath, hitchhiker=motor(motor_speed=speed)).run(0)
        assert abs(learned["mean_go_frequency"] - share) < 0.005 + 4 * learned["mean_go_frequency_error"]


@pytest.mark.slow
def test_with_a_fee_the_arc_for_staying_is_wider_than_that_for_boarding():
    shares = ihpjax.run("staying", {"training.boarding_cost": 5}, progress=False).training["state_go_frequency"]
    boarding, staying = (shares.values.reshape(2, 36) > 0.5).sum(axis=1)
    assert staying >= boarding + 4
