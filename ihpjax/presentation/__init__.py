"""Figures, video, the paper's claims, and the command line."""
