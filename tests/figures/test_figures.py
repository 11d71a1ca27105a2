import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Wedge
from numpy.testing import assert_allclose
from PIL import Image

import ihpjax
from ihpjax.figures.elements import host_changes
from ihpjax.jobs.summary import with_error
from ihpjax.kernels import BrownianBath

from small_jobs import EVALUATED, rows, small


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_diagram_shows_the_data_and_turns_the_right_way():
    results = small({"bath.omega": 0.8, "training.episodes": 3000})
    curve, pie = results.plot("decision_diagram")["decision_diagram"].axes
    assert_allclose(curve.lines[0].get_ydata(), results.training["go_frequency"])
    degrees = np.concatenate(
        [np.arange(wedge.theta1, wedge.theta2) + 0.5 for wedge in pie.patches if isinstance(wedge, Wedge)]
    )
    assert np.radians(len(degrees)) == pytest.approx(results.training["go_angle"].item())
    assert np.cos(np.radians(degrees)).mean() > 0.1  # A counter-clockwise bath is boarded while it heads right.
    with pytest.raises(ValueError, match="these results have decision_diagram"):
        results.plot("msd")


@pytest.mark.slow
def test_every_model_is_saved_summarised_and_drawn(tmp_path):
    models = ["q_learning", "potential", "best_arc", "greedy", "neural"]
    overrides = {"evaluation.model": models, "bath.omega": [0, 0.5], "neural.updates": 5, "neural.hitchhikers": 8}
    results = small(EVALUATED | overrides | {"training.record_episodes": [0]}, out=tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        "decision_diagram", "learning_curve", "episodes", "angles_vs_omega", "neural_policy", "msd", "riding", "models",
        "drift_vs_omega", "drift_map", "arrival",
    }  # fmt: skip
    assert [row["model"] for row in rows(tmp_path / "evaluation.csv")] == models * 2
    assert results.evaluation["drift_speed"].sel(model=["best_arc", "greedy"]).min() > 0.4
    assert ihpjax.ensembles.NeuralTraining.policy(results.neural.sel(omega=0)).score(np.zeros(2), 0.0).shape == ()
    drift = results.evaluation.sel(omega=0.5, model="neural")
    shown = with_error(drift["drift_speed"].item(), drift["drift_speed_error"].item())
    assert shown in repr(results)
    assert shown in results._repr_html_()
    bars = [bar for bar in ihpjax.figures.models(results, omega=0).patches if bar.get_fill()]
    assert_allclose([bar.get_height() for bar in bars], results.evaluation["drift_speed"].sel(omega=0))


@pytest.mark.end_to_end
def test_trajectories_are_drawn_and_exported(tmp_path):
    gsd = pytest.importorskip("gsd.hoomd")
    overrides = {"policy.go_angle": 2.67, "evaluation.trajectories": 2, "evaluation.trajectory_duration": 10}
    results = small(EVALUATED | overrides | {"evaluation.export": True}, out=tmp_path)
    paths = results.trajectories["path"]
    assert paths.shape == (2, 61, 2)
    lines = results.plot("trajectories")["trajectories"].axes[0].lines
    assert_allclose([line.get_xydata() for line in lines if line.get_marker() == "None"], paths)
    with gsd.open(tmp_path / "trajectory-1.gsd") as frames:
        assert (len(frames), frames[0].particles.N) == (61, 33)
    with pytest.raises(AttributeError, match="no training"):
        _ = results.training


def test_a_dot_marks_each_change_of_host():
    assert host_changes(np.array([-1, 4, 4, -1, -1, 2, 7, 7])).tolist() == [2, 5]


def test_a_value_is_shown_to_the_digits_of_its_error():
    assert with_error(0.25, np.inf) == "0.25 ± ∞"
    assert [with_error(*pair) for pair in [(2.67123, 0.0181), (53460.2, 91.9), (1.5, np.nan)]] == [
        "2.671 ± 0.018",
        "53460 ± 92",
        "1.5",
    ]


@pytest.mark.end_to_end
def test_the_video_is_a_gif_that_moves(tmp_path):
    video = ihpjax.animate(2 * np.pi, bath=BrownianBath(particles=60, box_length=10.0), duration=1)
    video.save(tmp_path / "video.gif")
    with Image.open(tmp_path / "video.gif") as gif:
        assert gif.n_frames == 7
    assert video._repr_html_().startswith("<img")
    assert "base64,R0lGOD" in video._repr_html_()
    with pytest.raises(ihpjax.InputError, match=r"\.gif or an \.mp4"):
        video.save(tmp_path / "video.avi")
