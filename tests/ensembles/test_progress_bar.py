"""The time left is shown only once the pace is known."""

import io

import pytest

from ihpjax.ensembles.progress_bar import ProgressBar


def last_line(moves):
    """What a bar shows after these pairs of a second and a share."""
    with ProgressBar(file=io.StringIO()) as bar:
        for second, share in moves:
            bar._time = lambda second=second: bar.start_t + second
            bar.move_to(share)
        return str(bar)


@pytest.mark.parametrize("moves", [[(0, 0)], [(4, 0.001)], [(4, 0.001), (4.5, 0.1)], [(4, 0.001), (9, 0.002)]])
def test_there_is_no_estimate_at_first(moves):
    assert last_line(moves).endswith("so far")


@pytest.mark.parametrize(
    ("moves", "left"),
    [
        ([(0, 0), (30, 0.1), (34, 0.5)], "00:05"),  # After 30 s of compiling.
        ([(1, 0.5), (13, 0.75)], "00:12"),  # Resumed halfway.
        ([(1, 2**-10), (65, 2**-9)], "18:10:08"),
    ],
)
def test_the_pace_counts_from_the_first_progress(moves, left):
    assert last_line(moves).endswith(f"so far, {left} left")
