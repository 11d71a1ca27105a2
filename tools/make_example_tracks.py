"""Write configs/tracks.csv: simulated swimmers, as a camera and a tracking program would report them.

The camera sees a window of a larger bath, so particles come and go. It blurs each position and misses a few.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from ihpjax.ensembles import Trajectories
from ihpjax.kernels import Arc, BrownianBath, RidingHitchhiker

PIXELS_PER_SCAN_RADIUS = 20
WINDOW = np.array([240, 200])
BLUR = 0.3
MISSED_SHARE = 0.005
FRAMES_PER_DECISION = 2
DECISIONS = 130


def film_bath() -> tuple[np.ndarray, np.ndarray]:
    """Positions in pixels, shape (frames, N, 2), and whether the camera detects each."""
    bath, bystander = BrownianBath(), RidingHitchhiker(policy=Arc(go_angle=0.0))
    film = Trajectories(hitchhiker=bystander, bath=bath, duration=DECISIONS, with_bath=True).run(0)
    pixels = film["bath_position"][0, :: bath.steps_per_decision // FRAMES_PER_DECISION] * PIXELS_PER_SCAN_RADIUS
    random = np.random.default_rng(0)
    pixels = pixels + random.normal(0, BLUR, pixels.shape)
    in_view = ((pixels >= 0) & (pixels < WINDOW)).all(axis=-1)
    return pixels, in_view & (random.random(in_view.shape) > MISSED_SHARE)


def link(pixels: np.ndarray, detected: np.ndarray) -> pd.DataFrame:
    """One row per detection. A particle that comes back into view gets a new number."""
    particle, frame = np.nonzero(detected.T)
    begins = (np.diff(particle, prepend=-1) != 0) | (np.diff(frame, prepend=0) > 2)
    x, y = pixels[frame, particle].T
    tracks = pd.DataFrame({"frame": frame, "particle": np.cumsum(begins), "x": x, "y": y})
    return tracks.sort_values(["frame", "particle"])


if __name__ == "__main__":
    target = Path(__file__).parents[1] / "configs" / "tracks.csv"
    link(*film_bath()).to_csv(target, index=False, float_format="%.1f", lineterminator="\n")
