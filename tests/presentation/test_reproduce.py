import numpy as np
import pytest
import xarray as xr
from PIL import Image

from ihpjax.presentation.paper.fits import FROZEN, PERSISTENT, Estimate, derived, guide_to_the_eye
from ihpjax.presentation.paper.reproduction import CLAIMS, CONFIGS
from ihpjax.presentation.paper.verdicts import Interval, verdict

from jobs import command, rows

BY_NAME = {claim.name: claim for claim in CLAIMS}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1.0], "holds"),
        ([1.09], "inconclusive"),
        ([1.13], "differs"),
        ([1.0, 0.8], "differs"),
        ([1.0, np.nan], "inconclusive"),
        ([], "inconclusive"),
    ],
)
def test_the_rule(values, expected):
    assert verdict(np.array(values), np.full(len(values), 0.01), Interval(0.9, 1.1)) == expected


@pytest.mark.parametrize(
    ("slope", "error", "expected"), [(-0.64, 0.01, "holds"), (-0.9, 0.01, "differs"), (-0.64, 0.5, "inconclusive")]
)
def test_a_verdict_follows_its_data(slope, error, expected):
    chiral = xr.Dataset(coords={"D_r": [FROZEN, PERSISTENT], "omega": np.linspace(0, 1.1, 7)})
    chiral["anticipation_angle"] = 0 * chiral["D_r"] + slope * chiral["omega"]
    chiral["anticipation_angle_error"] = xr.full_like(chiral["anticipation_angle"], error)
    assert BY_NAME["anticipation_slope"].judge({"figure5": chiral})["verdict"] == expected


def test_errors_propagate():
    ratio = derived(np.divide, Estimate(np.array(10.0), np.array(0.3)), Estimate(np.array(5.0), np.array(0.2)))
    assert ratio.value == 2 and ratio.error == pytest.approx(0.1, rel=0.12)


def test_the_papers_fit_survives_eleven_decades():
    D_r = np.array([6e-12, 1e-3, 0.1, 0.3, 0.6])
    np.testing.assert_allclose(guide_to_the_eye(D_r, 2.5 + 1.4 * D_r - 2e-12 / D_r), [2.5, 1.4, -2e-12], rtol=1e-8)


def test_three_claims_are_marked_as_having_guided_us():
    assert [claim.name for claim in CLAIMS if claim.guided] == [
        "anticipation_slope",
        "diagram_ignores_density",
        "potential_wins_chiral",
    ]


@pytest.mark.end_to_end
def test_the_quick_reproduction(tmp_path):
    done = command("reproduce", "--quick", "--out", tmp_path)
    assert done.returncode == 0 and "Quick run" in done.stdout, done.stderr
    for number in range(1, 8):
        assert Image.open(tmp_path / f"figure{number}.png").width > 400
        assert (tmp_path / f"figure{number}.pdf").read_bytes().startswith(b"%PDF")
        assert len(rows(tmp_path / f"figure{number}.csv")) >= 10
    assert Image.open(tmp_path / "video.gif").n_frames > 20
    page, claims = (tmp_path / "report.html").read_text(), rows(tmp_path / "claims.csv")
    assert "Quick run" in page and page.count("src=") == page.count('src="data:') == 8
    assert [row["claim"] for row in claims] == list(BY_NAME) and {row["statistics"] for row in claims} == {"quick"}

    data = {name: xr.load_dataset(min((tmp_path / "runs" / name).glob("*.nc"))) for name in CONFIGS}
    assert_the_claims_follow(data, claims)

    refused = command("reproduce", "--out", tmp_path)
    assert refused.returncode == 2 and "different job" in refused.stderr


def assert_the_claims_follow(data, claims):
    """Every claim's number moves with the data, and turning the data round turns the verdicts round."""
    generator = np.random.default_rng(0)

    def shaken(values):
        if values.name == "episode_outcome":
            return -values
        return (
            values.fillna(1) * generator.uniform(0.3, 0.9, values.shape) + 0.1 if values.dtype.kind == "f" else values
        )

    changed = {name: dataset.map(shaken).assign_coords(dataset.coords) for name, dataset in data.items()}
    for claim, row in zip(CLAIMS, claims, strict=True):
        assert claim.judge(data)["measured"] == row["measured"] != claim.judge(changed)["measured"], claim.name

    turned = {"figure3": changed["figure3"]}
    for name, axis in ("figure4", "D_r"), ("figure7", "model"), ("diagram_density", "density"):
        turned[name] = data[name].isel({axis: slice(None, None, -1)}).assign_coords({axis: data[name][axis].values})
    for name in (
        "training_succeeds",
        "go_angle_grows_with_D_r",
        "potential_boards_more_readily",
        "dense_baths_train_sooner",
    ):
        assert [BY_NAME[name].judge(each)["verdict"] for each in (data, turned)] == ["holds", "differs"], name
