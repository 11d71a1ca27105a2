"""How claims are judged, on made-up results whose truth is known."""

import math
import re

import numpy as np
import pytest

from ihpjax.reproduction import html_report as report
from ihpjax.reproduction.adaptive_sampling import AdaptiveSampler
from ihpjax.reproduction.fits import guide_to_the_eye
from ihpjax.reproduction.guesses import FROZEN, OURS, readings
from ihpjax.reproduction.judgement import Estimate, Judgement
from ihpjax.reproduction.paper_jobs import alternatives_to, plan_of_cases, plans_of_the_paper
from ihpjax.reproduction.reproduce import CLAIMS
from ihpjax.reproduction.studies import STUDIES

BY_NAME = {claim.name: claim for claim in CLAIMS}
NEAR_ONE, SLOPE = BY_NAME["anticipation_ignores_D_r"], BY_NAME["anticipation_slope"]


def estimate(values, reading=OURS, claim=NEAR_ONE):
    return Estimate(claim, reading, np.array(values, float), np.full(len(values), 0.01))


def judged(value_of, untried=()):
    every = readings(["boarding", "pull_cap"])
    return Judgement(NEAR_ONE, [estimate([value_of(**each)], each) for each in every], list(untried))


@pytest.mark.parametrize(
    ("values", "if_all_must", "if_one_is_enough"),
    [
        ([1.0], "holds", "holds"),
        ([1.09], "inconclusive", "inconclusive"),
        ([1.13], "differs", "differs"),
        ([1.0, 0.8], "differs", "holds"),
        ([1.0, np.nan], "inconclusive", "holds"),
        ([0.8, np.nan], "differs", "inconclusive"),
        ([], "inconclusive", "inconclusive"),
    ],
)
def test_the_rule(values, if_all_must, if_one_is_enough):
    assert estimate(values).verdict() == if_all_must
    assert estimate(values, claim=NEAR_ONE._replace(needs_only_one=True)).verdict() == if_one_is_enough


def test_a_claim_differs_only_if_it_does_under_every_reading():
    assert judged(lambda **_: 0.5).verdict() == "differs"
    close = judged(lambda pull_cap, **_: 0.89 if pull_cap == "each" else 0.5).row()
    assert close["verdict"] == "inconclusive"
    assert "on its boundary with each pull capped: 0.890" in close["measured"]
    narrow = judged(lambda **_: 0.5, untried=["third_D_r"]).row()
    assert narrow["verdict"] == "inconclusive"
    assert "--thorough" in narrow["measured"]


@pytest.mark.parametrize(("ours", "other"), [(0.5, 1), (1, 0.5)])
def test_a_verdict_that_turns_on_a_guess_names_it_and_shows_both_sides(ours, other):
    judgement = judged(
        lambda boarding, pull_cap, **_: (ours if boarding == "jump" else other) + (pull_cap == "each") / 50
    )
    row, words = judgement.row(), {0.5: "differs with {} [0.500 ± 0.010]", 1: "holds with {} [1.000 ± 0.010]"}
    assert (row["verdict"], row["rests_on"]) == ("depends", "boarding pull_cap")
    assert row["depends_on"] == f"boarding: {words[ours].format('the jump')}, {words[other].format('keep_offset')}"
    assert [each.value.item() for each in judgement.reported] == [ours, other]


def test_two_guesses_may_turn_a_verdict_only_together():
    judgement = judged(lambda boarding, pull_cap, **_: 0.8 + (boarding != "jump") / 10 + (pull_cap == "each") / 10)
    assert judgement.verdict() == "depends"
    assert list(judgement.depends_on) == ["boarding", "pull_cap"]


def test_an_error_bar_plot_puts_each_number_on_its_side_of_the_interval():
    (plot,) = report.error_bar_plots([estimate([0.5, 1.0, np.nan, 1.2])])
    left, width = map(float, re.search(r'<rect x="(.+?)" width="(.+?)"', plot).groups())
    low, inside, high = map(float, re.findall(r'cx="(.+?)"', plot))
    assert low < left < inside < left + width < high
    assert inside == pytest.approx(left + width / 2, abs=0.2)


def test_the_summary_has_every_claim_once_and_each_stands_under_its_figure(tmp_path):
    (picture := tmp_path / "figure.png").write_bytes(b"")
    judgements = [Judgement(it, [estimate([number / 20 - 0.7], claim=it)], []) for number, it in enumerate(CLAIMS)]
    page = report.page(judgements, [report.ReportImage(number, picture, "") for number in range(1, 8)], "", quick=False)
    summary, *figures = page.split("<figure>")
    assert sorted(re.findall(r'href="#(?!method)(\w+)"', summary)) == sorted(BY_NAME)
    for number, section in enumerate(figures, 1):
        assert re.findall(r'<article id="(\w+)"', section) == [it.name for it in CLAIMS if it.figure == number]


@pytest.fixture(scope="module")
def plans():
    return plans_of_the_paper(quick=False, overrides=[("seed", 3)], thorough=True)


class Trainings:
    """Stands in for figure 5's: φ0 is a slope times ω, with an error that falls as 1/√cycles."""

    def __init__(self, plans, slope_of, error):
        self.slope_of, self.error, self.asked = slope_of, error, []
        grids = {"by_omega": plans[alternatives_to("figure5")].grids["training"]}
        self.sampler = AdaptiveSampler(grids, lambda point: self.results(point.settings), thorough=True)

    def results(self, settings):
        error = np.array(self.error * math.sqrt(303 / settings["training.cycles"]))
        angle = np.array(self.slope_of(settings) * settings["bath.omega"])
        names = "go_angle", "anticipation_angle", "decisions_per_cycle"
        results = dict.fromkeys(names, angle) | {f"{name}_error": error for name in names}
        return results | {"episode_outcome": np.ones((2, 10))}

    def again(self, wanted):
        self.asked += wanted.get("by_omega", [])
        return {study: list(map(self.results, points)) for study, points in wanted.items()}

    def settle(self, claim):
        return self.sampler.settle([claim], self.again, math.inf)[0]


def test_errors_propagate(plans):
    ours = Trainings(plans, lambda _: -0.6, 0.03).sampler.judge([SLOPE])[0].estimates[0]
    omega = 0.06 * np.pi * np.arange(7)
    assert ours.value == pytest.approx(-0.6)
    assert ours.error == pytest.approx(0.03 / np.sqrt(2 * omega @ omega), rel=0.1)


@pytest.mark.parametrize(
    ("slope", "verdict", "cycles"),
    [
        (-0.64, "holds", set()),
        (-0.9, "differs", set()),
        (-0.68, "holds", {4 * 303}),
        (-0.72, "differs", {4 * 303, 16 * 303}),
        (-0.704, "inconclusive", {4 * 303, 16 * 303}),
    ],
)
def test_runs_are_spent_until_a_verdict_is_clear_or_the_limit_is_reached(plans, monkeypatch, slope, verdict, cycles):
    study = STUDIES["by_omega"]
    monkeypatch.setitem(STUDIES, "by_omega", study._replace(max_factor=16))
    trainings = Trainings(plans, lambda _: slope, 0.03)
    assert trainings.settle(SLOPE).verdict() == verdict
    assert {settings["training.cycles"] for settings in trainings.asked} == cycles


def test_runs_go_only_to_the_points_that_decide(plans, capsys):
    trainings = Trainings(plans, lambda it: -0.68 if it["hitchhiker.boarding"] == "keep_offset" else -0.64, 0.03)
    trainings.settle(SLOPE)
    assert {settings["hitchhiker.boarding"] for settings in trainings.asked} == {"keep_offset"}
    assert min(settings["bath.omega"] for settings in trainings.asked) > 0.1 * np.pi
    assert "get more runs" in capsys.readouterr().err


def test_a_reading_selects_its_own_points(plans):
    def slope_of(settings):
        return -0.3 if settings["bath.omega"] > 0.4 * np.pi and settings["bath.D_r"] < 2 * FROZEN else -0.64

    judgement = Trainings(plans, slope_of, 0.001).settle(NEAR_ONE)
    assert judgement.estimates[0].value == pytest.approx(1)
    assert (list(judgement.depends_on), judgement.rests_on) == (["largest_omega"], ["largest_omega"])


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_a_larger_point_differs_only_in_its_statistics_and_keeps_its_training(plans, study):
    grid = list(plans[alternatives_to(study.config)].grids.values())[-1]
    points = [grid.cells[0].point, grid.cells[-1].point]
    wanted = [point.settings | study.enlarge(point.settings, 4) for point in points]
    larger = plan_of_cases(wanted, [("seed", 3)]).points[-2:]
    for point, settings, grown in zip(points, wanted, larger, strict=True):
        assert grown._physical_settings == {key: settings[key] for key in grown._physical_settings}
        assert grown.seed != point.seed
        assert point.source is None or grown.source.name == point.source.name


def test_the_alternatives_hold_the_figures_own_points(plans):
    for config in {study.config for study in STUDIES.values()}:
        assert plans[config].demands.keys() < plans[alternatives_to(config)].demands.keys(), config


def test_the_papers_fit_survives_eleven_decades():
    D_r = np.array([6e-12, 1e-3, 0.1, 0.3, 0.6])
    np.testing.assert_allclose(guide_to_the_eye(D_r, 2.5 + 1.4 * D_r - 2e-12 / D_r), [2.5, 1.4, -2e-12], rtol=1e-8)


def test_three_claims_are_marked_as_having_guided_us():
    guided = {claim.name for claim in CLAIMS if claim.guided}
    assert guided == {"anticipation_slope", "diagram_ignores_density", "potential_wins_chiral"}
