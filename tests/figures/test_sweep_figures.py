"""Figures follow the sweep. The sweeps here are made up, so that what a figure should show is known."""

import re
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from ihpjax import InputError, Results, figures, load, theory
from ihpjax.figures.catalogue import draw_folder, drawings_of
from ihpjax.figures.labels import axis_label
from ihpjax.figures.predictions import first_boarding
from ihpjax.figures.sweep_panels import sweep_axis

from small_jobs import EVALUATED, ROOT, command, small

TIME = np.geomspace(1, 100, 5)
SEVEN = np.linspace(0.1, 0.7, 7)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def sweep(flags=(), **axes):
    """An evaluation whose drift counts its points from 1, in order."""
    shape = [len(values) for values in axes.values()]
    drift, flag = np.arange(1.0, np.prod(shape) + 1), np.full(np.prod(shape), "", object)
    for number, name in dict(flags).items():
        flag[number], drift[number] = name, np.nan if name == "unstable" else drift[number]
    drift = xr.DataArray(drift.reshape(shape), axes)
    msd = (drift * xr.DataArray(TIME, {"time": TIME})) ** 2
    results = {"drift_speed": drift, "jump_speed": drift / 10, "msd": msd, "msd_exponent": 0 * msd + 2}
    errors = {f"{name}_error": values / 100 for name, values in results.items()}
    dataset = xr.Dataset(results | errors | {"flags": (list(axes), flag.reshape(shape))})
    fixed = {"kind": "inertial", "model": "q_learning", "boarding": "jump"}
    return Results({"evaluation": dataset.assign_coords({name: it for name, it in fixed.items() if name not in axes})})


def curves(axes):
    return [line for line in axes.lines if len(line.get_xdata()) == len(TIME)]


def test_seeds_give_the_error_and_never_an_axis():
    results = sweep(density=[0.2, 0.1], seed=[0, 1, 2])
    assert [name for name in drawings_of(results) if "_vs_" in name or "map" in name] == ["drift_vs_density"]
    ((line, _, (bars,)),) = figures.lines(results).containers
    assert line.get_xydata().tolist() == [[0.1, 5], [0.2, 2]]
    assert_allclose([np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()], 1 / np.sqrt(3))


def test_two_axes_give_a_heat_map_with_a_cell_for_each_point():
    axes = figures.heat_map(sweep(D_r=[1.0, 0.1], omega=[0.0, 0.5, 1.0]))
    assert axes.collections[0].get_array().tolist() == [[4, 5, 6], [1, 2, 3]]
    assert [tick.get_text() for tick in axes.get_yticklabels()] == ["0.1", "1"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        r"$\omega$ ($\mathrm{rad}/\tau_Q$)",
        r"$D_\mathrm{r}$ ($1/\tau_Q$)",
    )


def test_training_against_evaluation_is_a_matrix_with_its_diagonal_outlined():
    results = sweep(training_D_r=[0.1, 1.0], D_r=[0.01, 0.1, 1.0])
    axes = results.plot("drift_matrix_D_r")["drift_matrix_D_r"].axes[0]
    assert "train" in axes.get_ylabel()
    assert [patch.get_xy() for patch in axes.patches] == [(0.5, -0.5), (1.5, 0.5)]


def test_no_curve_is_dropped_in_silence():
    panels = figures.msd(sweep(D_r=SEVEN, omega=SEVEN))[:, 0]
    assert sorted(line.get_ydata()[0] for axes in panels for line in curves(axes)) == [n**2 for n in range(1, 50)]
    upper, _ = figures.msd(sweep(D_r=np.linspace(0.1, 1, 60)))
    assert len(curves(upper)) == 50
    assert "Only 50 of the 60 values of D_r" in upper.figure.get_suptitle()


def test_failed_and_flagged_points_are_marked_and_named():
    results = sweep({1: "unstable", 2: "timed_out"}, density=[0.1, 0.2, 0.3, 0.4])
    with pytest.warns(UserWarning) as caught:
        axes = figures.lines(results, ax=plt.subplot())
    marks = {line.get_marker(): line.get_xdata().tolist() for line in axes.lines}
    assert (marks["x"], marks["^"]) == ([0.2], [0.3])
    failed, flagged = (str(warning.message) for warning in caught if warning.category is UserWarning)
    assert re.match(r"Failed.*1 of 4.*0\.2", failed)
    assert re.match(r"Flagged timed_out.*0\.3", flagged)


@pytest.mark.parametrize("drawing", [figures.lines, figures.models, figures.msd])
@pytest.mark.parametrize("layout", ["ours", "constrained", None])
def test_a_legend_covers_no_axes_and_stays_on_the_page(drawing, layout):
    results = sweep(density=[0.1, 0.2], model=["q_learning", "potential", "greedy"])
    where = {"density": 0.1} if drawing is figures.msd else {}
    ax = None if layout == "ours" else plt.subplots(layout=layout)[1]
    figure = np.ravel(drawing(results, ax=ax, **where))[0].figure
    figure.draw_without_rendering()
    (legend,) = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    box = legend.get_window_extent()
    assert not any(box.overlaps(axes.bbox) for axes in figure.axes)
    assert figure.bbox.count_contains(box.corners()) == 4


def test_a_figure_keeps_to_the_users_axes_and_style():
    style = {"axes.prop_cycle": mpl.cycler(color=["#123456"]), "lines.linewidth": 4, "font.size": 15}
    with mpl.rc_context(style):
        figure, (mine, other) = plt.subplots(1, 2)
        before = dict(mpl.rcParams)
        assert figures.lines(sweep(D_r=SEVEN, omega=SEVEN), ax=mine, omega=0.3) is mine
        assert dict(mpl.rcParams) == before
    line = mine.lines[0]
    assert (to_hex(line.get_color()), line.get_linewidth(), mine.xaxis.label.get_size()) == ("#123456", 4, 15)
    assert line.get_ydata().tolist() == list(range(3, 50, 7))
    assert figure.axes == [mine, other]
    assert not other.lines


@pytest.mark.parametrize(
    ("drawing", "complaint"),
    [
        (lambda results: figures.lines(results, "drift"), "no single number 'drift'.*drift_speed"),
        (lambda results: figures.lines(results, x="omega"), "omega is not an axis.*D_r"),
        (lambda results: figures.msd(results, ax=plt.subplots(3)[1]), "ax has 3 axes"),
        (figures.heat_map, "too few axes"),
        (figures.learning_curve, "needs a training"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(drawing, complaint):
    with pytest.raises(InputError, match=complaint):
        drawing(sweep(D_r=SEVEN))


@pytest.mark.slow
def test_vector_files_keep_their_text_and_fit_a_column(tmp_path):
    small(EVALUATED | {"policy.go_angle": [2, 3], "bath.D_r": [0.1, 1]}, out=tmp_path)
    (tmp_path / "riding-D_r=0.1.svg").write_text("mine")
    done = command("plot", tmp_path, "--format", "svg", "--select", "D_r=0.1")
    assert done.returncode == 0
    assert (tmp_path / "riding-D_r=0.1.svg").read_text() == "mine"
    drawn = ElementTree.parse(tmp_path / "drift_vs_go_angle-D_r=0.1.svg").getroot()
    texts = ["".join("".join(text.itertext()).split()) for text in drawn.findall(".//{*}text")]
    assert drawn.get("width") == "243pt"
    assert any(text.startswith("driftspeed") for text in texts)
    draw_folder(tmp_path, suffix="pdf")
    pdf = (tmp_path / "msd.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 504 " in pdf
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    refused = command("plot", tmp_path, "--select", "D_r=7")
    assert refused.returncode == 2
    assert "There is 0.1, 1" in refused.stderr


def test_files_of_one_name_get_labels_of_their_own():
    files = ["/data/a/dump.txt", "/data/b/dump.txt"]
    dataset = xr.Dataset({"flags": ("file", ["", ""])}, {"file": files})
    assert sweep_axis(dataset, "file").ticks == ["a › dump.txt", "b › dump.txt"]


def test_a_setting_has_the_same_label_without_the_attributes_that_the_first_release_lacks():
    evaluation = load(ROOT / "tests" / "data" / "release-0.2" / "finished").evaluation
    settings = {name: it.attrs for name, it in evaluation.coords.items() if it.attrs and "description" not in it.attrs}
    assert {"D_r", "density", "box_length"} <= settings.keys()
    assert [axis_label(name) for name in settings] == [axis_label(*each) for each in settings.items()]
    assert axis_label("training_density") == r"$\rho^\mathrm{train}$ ($1/R_\mathrm{s}^2$)"


def test_the_widest_arc_that_a_config_takes_has_a_theory():
    point = xr.Dataset({"density": 0.6, "go_angle": 6.2832, "box_length": 25.0})
    assert first_boarding(point) == pytest.approx(1 - (1 - np.pi / 625) ** 375, rel=1e-5)


@pytest.fixture(scope="module")
def three_models():
    return small(EVALUATED | {"bath.D_r": [0.05, 0.2], "evaluation.model": ["q_learning", "best_arc", "greedy"]})


def drawn(axes):
    return [container.lines[0].get_ydata().astype(float) for container in axes.containers]


def test_the_theorys_drift_is_there_for_arcs_alone_and_is_drawn(three_models):
    table = three_models.table().set_index("model")
    assert table.loc["greedy", "theory_drift_speed"].isna().all()
    for row in table.drop("greedy").itertuples():
        arc = {"go_angle": row.go_angle, "anticipation_angle": row.anticipation_angle}
        expected = theory.drift_speed(D_r=row.D_r, density=0.5, box_length=8, **arc)
        assert row.theory_drift_speed == pytest.approx(float(expected), rel=1e-4)
    expected = [table.loc[model, "theory_drift_speed"] for model in ("q_learning", "best_arc")]
    for axes in figures.lines(three_models), figures.models(three_models):
        assert_allclose([line.get_ydata() for line in axes.lines if line.get_label() == "_theory"], expected)


@pytest.mark.parametrize("key", ["bath.D_t", "hitchhiker.angle_noise", "hitchhiker.host_speed_factor"])
def test_the_theorys_drift_is_missing_where_the_model_differs(key):
    assert np.isnan(small(EVALUATED | {"policy.go_angle": 2, key: 0.5}).table()["theory_drift_speed"]).all()


def test_the_angles_of_every_model_are_drawn(three_models):
    table = three_models.table().set_index("model")
    expected = [table.loc[model, "go_angle"] for model in ("q_learning", "best_arc", "greedy")]
    assert_allclose(drawn(figures.lines(three_models, "go_angle")), expected)
    assert_allclose(drawn(figures.lines(three_models, "go_angle", model="best_arc")), expected[1:2])


@pytest.mark.parametrize("stage", ["training", "evaluation"])
def test_any_numerical_column_can_be_drawn(three_models, stage):
    table = three_models.table(stage).select_dtypes("number")
    where = {"model": "q_learning"} if stage == "evaluation" else {}
    results = Results({stage: getattr(three_models, stage)})
    for name in table:
        axes = figures.lines(results, name, ax=Figure().add_subplot(), **where)
        assert_allclose(drawn(axes)[0], table[name][:: 3 if where else 1], err_msg=name)
    if where:
        assert_allclose(figures.heat_map(results, "D_r").collections[0].get_array(), [[0.05, 0.2]] * 3)


@pytest.mark.parametrize("inches", [1.5, 2.5, 6])
@pytest.mark.parametrize("values", [[0.005, 0.02, 0.1, 0.5], [1e-4, 1e-3, 0.015], [1, 3, 30]])
def test_logarithmic_ticks_do_not_collide(inches, values):
    axes = Figure((inches, 2), layout="constrained").add_subplot()
    figures.lines(sweep(D_r=values), ax=axes)
    axes.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels() if label.get_text()]
    assert len(boxes) >= (4 if inches == 6 else 2)
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize("name", figures.__all__)
def test_a_figure_says_how_to_get_results_in_place_of_an_ensembles_arrays(name):
    with pytest.raises(TypeError, match=r"needs the Results of ihpjax\.run.*not a dict"):
        getattr(figures, name)({"drift_speed": np.ones(())}, *["speed"][: name == "observable"])
