import numpy as np
import pytest
from PIL import Image

from ihpjax.reproduction.adaptive_sampling import AdaptiveSampler
from ihpjax.reproduction.paper_jobs import plans_of_the_paper
from ihpjax.reproduction.reproduce import CLAIMS
from ihpjax.reproduction.studies import STUDIES
from ihpjax.storage.files import read_archive

from small_jobs import command, rows


@pytest.mark.end_to_end
def test_the_quick_reproduction(tmp_path):
    done = command("reproduce", "--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Quick run" in done.stdout, done.stderr
    assert "--thorough" in done.stdout, done.stderr
    for number in range(1, 8):
        assert Image.open(tmp_path / f"figure{number}.png").width > 400
        assert (tmp_path / f"figure{number}.pdf").read_bytes().startswith(b"%PDF")
        assert len(rows(tmp_path / f"figure{number}.csv")) >= 10
    assert Image.open(tmp_path / "video.gif").n_frames > 20
    page, claims = (tmp_path / "report.html").read_text(), rows(tmp_path / "claims.csv")
    assert "Quick run" in page
    assert page.count("src=") == page.count('src="data:') == 8
    assert [row["claim"] for row in claims] == [claim.name for claim in CLAIMS]
    assert {row["statistics"] for row in claims} == {"quick"}
    assert "differs" not in {row["verdict"] for row in claims}
    assert_the_claims_follow_their_data(tmp_path, claims)

    refused = command("reproduce", "--out", tmp_path)
    assert refused.returncode == 2
    assert "different job" in refused.stderr


@pytest.mark.slow
def test_the_thorough_reproduction(tmp_path):
    done = command("reproduce", "--quick", "--thorough", "--out", tmp_path, timeout=3600)
    assert done.returncode == 0, done.stderr
    assert "get more runs" in done.stderr, done.stderr
    claims = {row["claim"]: row for row in rows(tmp_path / "claims.csv")}
    assert claims["first_regime_ballistic"]["depends_on"].startswith("boarding: differs with the jump")
    assert not any("--thorough" in row["measured"] for row in claims.values())


def assert_the_claims_follow_their_data(folder, claims):
    """Every claim's number moves with the data, and turning the data round turns the verdicts round."""
    plans, generator = plans_of_the_paper(quick=True, overrides=[]), np.random.default_rng(0)
    grids = {name: list(plans[study.config].grids.values())[-1] for name, study in STUDIES.items()}

    def read(point):
        return read_archive(next(folder.glob(f"runs/*/.ihpjax/points/{point.name}.npz")))[1]

    def shaken(point):
        results = read(point)
        for name in (name for name in results if f"{name}_error" in results):
            results[name] = np.nan_to_num(results[name]) * generator.uniform(0.3, 0.9, results[name].shape) + 0.1
        return results | {"episode_outcome": -results.get("episode_outcome", 0)}

    def ours(grids, read):
        return {
            each.claim.name: each.estimates[0] for each in AdaptiveSampler(grids, read, thorough=False).judge(CLAIMS)
        }

    found, changed = ours(grids, read), ours(grids, shaken)
    for row in claims:
        assert row["measured"].partition(";")[0] == str(found[row["claim"]]) != str(changed[row["claim"]]), row
    turned = ours({name: grid._replace(cells=grid.cells[::-1]) for name, grid in grids.items()}, read)
    turned["training_succeeds"] = changed["training_succeeds"]
    for name in "training_succeeds", "potential_boards_more_readily", "dense_baths_train_sooner":
        assert [found[name].verdict(), turned[name].verdict()] == ["holds", "differs"], name
