"""trackpy 0.7 wrote trackpy.csv from this script: it finds and links three spots in drawn images."""

import numpy as np
import trackpy

START = np.array([[20.0, 30.0], [90.0, 25.0], [60.0, 80.0]])
VELOCITY = np.array([[3.0, 0.0], [0.0, 2.0], [-2.0, -2.0]])


def image(frame):
    y, x = np.mgrid[:100, :120]
    spots = (START + frame * VELOCITY)[: 2 if frame == 4 else 3]
    return sum(200 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 8) for a, b in spots).astype(np.uint8)


features = trackpy.batch([image(frame) for frame in range(9)], 11, minmass=500, processes=1)
trackpy.filter_stubs(trackpy.link(features, 8, memory=1), 3).to_csv("trackpy.csv")
