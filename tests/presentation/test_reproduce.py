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

    # Every claim reads the data: with the results replaced by exact noise, each can be made to change its verdict.
    data = {name: xr.load_dataset(min((tmp_path / "runs" / name).glob("*.nc"))) for name in CONFIGS}
    generator = np.random.default_rng(0)
    for claim, row in zip(CLAIMS, claims, strict=True):
        assert any(claim.judge(scrambled(data, generator))["verdict"] != row["verdict"] for _ in range(100)), claim.name

    refused = command("reproduce", "--out", tmp_path)
    assert refused.returncode == 2 and "different job" in refused.stderr


def scrambled(data, generator):
    def scramble(values):
        if values.name.endswith("_error"):
            return 0 * values
        if values.name == "episode_outcome":
            return -values
        if values.dtype.kind != "f" or values.name == "q_table":
            return values
        return (values + generator.uniform(0, 3, values.shape)) * generator.lognormal(
            generator.normal(0, 2), 1, values.shape
        )

    return {name: dataset.map(scramble).assign_coords(dataset.coords) for name, dataset in data.items()}
