"""A user's words and units stay what they are, in labels and in tables. Threads can draw side by side."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import pytest
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

import ihpjax
from ihpjax import kernels
from ihpjax.figures.catalogue import draw_folder
from ihpjax.figures.labels import axis_label, value_label
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.storage.files import as_cell, from_cell

from small_jobs import SMALL, rows, small

FORMULAS = ["=1+1", "+a", "-2+3", "@SUM(A1)", "\t=1", " =1", "'=1"]


@kernels.parameters
class Priced(kernels.BrownianBath):
    tag: str = kernels.field("a", static=True)
    contrast: float = kernels.field(1.0, unit="$/kg_$")


@pytest.mark.parametrize("text", ["$", "$/kg_$", r"a\$b$", "m/s", "^2^2", "50%", "{x", "R_s^2^2"])
def test_a_label_shows_the_text_as_it_is(text):
    for label in (
        axis_label("price", {"units": text}),
        value_label("tag", text),
        value_label("price", 2.0, {"units": text}),
    ):
        assert not is_math_text(label)
        assert text in label.replace(r"\$", "$")
    assert MathTextParser("path").parse(axis_label("price", {"units": text, "symbol": r"\lambda"})).width > 0


@pytest.mark.parametrize("text", [*FORMULAS, "a=b", "-1.5", "+2e-3", "", "'quoted", "[1, 2]"])
def test_a_cell_is_no_formula_and_reads_back(text):
    assert from_cell(as_cell(text)) == text
    assert as_cell(text) == ("'" + text if text in FORMULAS else text)


@pytest.mark.end_to_end
def test_a_job_with_such_text_is_drawn_saved_and_used_again(tmp_path):
    job = {"bath.kind": Priced, "bath.tag": ["=1+1", "$a/b_$"], "bath.contrast": [1, 2]}
    results = small(job, out=tmp_path / "run")
    small(job).save(tmp_path / "saved")
    for folder in "run", "saved":
        assert [row["tag"] for row in rows(tmp_path / folder / "training.csv")][:2] == ["'=1+1", "$a/b_$"]
    assert results.table()["tag"][0] == "=1+1"
    assert results.plot("angles_vs_contrast")["angles_vs_contrast"].axes[-1].get_xlabel().endswith(r"(\$/kg_\$)")
    later = plan(resolve(SMALL | job | {"policy.results": str(tmp_path / "run")}))
    assert [point.earlier.go_angle for point in later.points] == results.table()["go_angle"].tolist()


@pytest.mark.end_to_end
def test_threads_run_and_draw_side_by_side(tmp_path):
    settings = dict(mpl.rcParams)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda seed: small({"seed": seed}, out=tmp_path / str(seed)), range(3)))
    drawn = (tmp_path / "1" / "decision_diagram.png").read_bytes()
    draw_folder(tmp_path / "1")
    assert drawn == (tmp_path / "1" / "decision_diagram.png").read_bytes()
    assert dict(mpl.rcParams) == settings
    assert ihpjax.load(tmp_path / "2").training["seed"] == 2
