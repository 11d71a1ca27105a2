"""Choose the devices to run on."""

import contextlib
import logging
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import jax

from ihpjax.experiments.config.job import Job
from ihpjax.experiments.errors import InputError

_log = logging.getLogger("ihpjax")
_INSTALL_CUDA = 'Install the CUDA extra, with pip install ".[cuda]" in the checkout'


def claim_process(job: Job) -> None:
    """Set JAX up for a process that ihpjax owns: a CPU device per core, and the persistent compilation cache.

    Whatever the user has set through JAX's environment variables stays.
    """
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "host_platform_device_count" in os.environ.get(
        "XLA_FLAGS", ""
    )
    with contextlib.suppress(RuntimeError):  # JAX is running already, with the devices that it has.
        if job["devices.count"] != "auto" or not chosen:
            jax.config.update(
                "jax_num_cpu_devices", cores() if job["devices.count"] == "auto" else job["devices.count"]
            )
    if job["devices.platform"] == "cpu":
        jax.config.update("jax_platforms", "cpu")
    if not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(OSError, RuntimeError):  # Without a home to write to, there is just no cache.
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ihpjax")
            cache.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def devices_for(job: Job) -> list[Any]:
    """The local devices that the job asks for."""
    platform, count = job["devices.platform"], job["devices.count"]
    try:
        devices = jax.local_devices(backend=None if platform == "auto" else platform)
    except RuntimeError as error:
        advice = f"JAX has no GPU here. {_INSTALL_CUDA}" if platform == "gpu" else str(error).splitlines()[0]
        raise InputError(f'devices.platform = "{platform}", but {advice}') from None
    if platform == "auto" and devices[0].platform == "cpu" and _has_nvidia_card():
        _log.warning("this machine has an NVIDIA card, but JAX cannot use it. %s", _INSTALL_CUDA)
    if count != "auto" and count > len(devices):
        raise InputError(f"devices.count = {count}, but JAX has only {describe(devices)}")
    return devices if count == "auto" else devices[:count]


def describe(devices: list[Any]) -> str:
    """Such as "2 CPU devices"."""
    first = devices[0]
    model = "" if first.platform == "cpu" else f" ({first.device_kind})"
    return f"{len(devices)} {first.platform.upper()} device{'s' * (len(devices) > 1)}{model}"


def cores() -> int:
    """Those that this process may use, which under Slurm or taskset are not all."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _has_nvidia_card() -> bool:
    if any(Path("/dev").glob("nvidia[0-9]*")):
        return True
    if tool := shutil.which("nvidia-smi"):
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            return subprocess.run([tool, "-L"], capture_output=True, timeout=5).returncode == 0
    return False
