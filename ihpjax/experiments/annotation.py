"""What is saved with a point's results: the bath it ran in, the policy it used, and any warnings."""

import math

import numpy as np

from ihpjax.experiments.assembly import Arrays, as_arrays, bath_of, course_of, density_of, recording_of
from ihpjax.experiments.points import Point

MOST_STRAY = 0.1


def annotated(point: Point, policy: Arrays, results: Arrays) -> Arrays:
    """The results, after the columns that every table has whether or not they were swept."""
    settings, recording = point.settings, recording_of(point.settings)
    columns = {name: settings.get(f"bath.{name}", math.nan) for name in ("D_r", "omega")}
    if recording:
        columns |= {"density": recording.density, "box_length": math.sqrt(recording.extent.prod())}
    else:
        columns |= {"density": density_of(settings), "box_length": settings["bath.box_length"]}
    if "evaluation.model" in settings:
        trained_at = point.earlier.density if point.earlier else settings.get("bath.density", columns["density"])
        columns["training_density"] = trained_at
        columns["model"] = settings["evaluation.model"]
    columns |= {
        "seed": settings["seed"],
        "kind": settings["bath.kind"],
        "speed": recording.speed if recording else settings["bath.speed"],
        "D_t": settings.get("bath.D_t", math.nan),
        "steps_per_decision": bath_of(settings).steps_per_decision,
        "boarding": settings["hitchhiker.boarding"],
        "host_speed_factor": settings.get("hitchhiker.host_speed_factor", 1.0),
    }
    if "evaluation.model" in settings:
        columns |= {name: float(policy.get(name, math.nan)) for name in ("go_angle", "anticipation_angle")}

    flags = str(policy.get("flags", "")).split()
    flags += ["timed_out"] if results.get("timed_out_episodes", 0) > 0 else []
    flags += ["not_one_arc"] if results.get("stray_share", 0) > MOST_STRAY else []
    if recording and recording.area is not None and point.stage == "evaluation":
        reach = recording.speed * settings["evaluation.duration"]
        flags += ["may_leave_area"] if reach > np.asarray(course_of(point).distance) else []
    reuses = {"recording_reuses": _duration(point, results) // recording.decisions} if recording else {}
    return as_arrays(columns | results | reuses | {"flags": " ".join(flags)})


def _duration(point: Point, results: Arrays) -> int:
    """For how many τ_Q a bath ran."""
    if point.stage == "training":
        return int(results["episode_length"].sum(axis=1).max())
    if point.stage == "neural":
        from ihpjax.ensembles.neural_training import DECISIONS_PER_UPDATE

        return point.settings["neural.updates"] * DECISIONS_PER_UPDATE
    return int(results["time" if point.stage == "evaluation" else "path_time"][-1])
