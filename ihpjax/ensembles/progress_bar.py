"""A progress bar that gives the time left only once that is known."""

from typing import Any

from tqdm import tqdm

_FEWEST_SECONDS, _SMALLEST_SHARE = 2, 0.02
_ENOUGH_SECONDS = 60  # However small the share.


class ProgressBar(tqdm):
    """It runs from 0 to 1. The pace counts from the first progress, which follows compiling and any resumed work."""

    def __init__(self, **options: Any) -> None:
        self._first: tuple[float, float] | None = None
        layout = "{desc}{percentage:3.0f}% |{bar:30}| {elapsed} so far{left}"
        super().__init__(total=1, bar_format=layout, miniters=0, **options)

    def move_to(self, share: float) -> None:
        if share > 0 and self._first is None and not self.disable:
            self._first = super().format_dict["elapsed"], share
        self.update(min(share, 1) - self.n)

    @property
    def format_dict(self) -> Any:
        values, left = super().format_dict, ""
        if self._first and self._first[1] < self.n < 1:
            seconds, share = values["elapsed"] - self._first[0], self.n - self._first[1]
            if seconds >= (_FEWEST_SECONDS if share >= _SMALLEST_SHARE else _ENOUGH_SECONDS):
                left = f", {self.format_interval((1 - self.n) * seconds / share)} left"
        return values | {"left": left}
