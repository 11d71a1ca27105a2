"""Trajectories made elsewhere, read in as baths, and our own written out for other programs."""

from ihpjax.experiments.recordings.reading import Recording, read_recording

__all__ = ["Recording", "read_recording"]
