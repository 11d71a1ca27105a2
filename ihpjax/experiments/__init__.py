"""Configs, sweeps, devices, checkpoints, result files and clusters."""
