"""What `ihpjax check` says of a job's plan, and `ihpjax status` of its progress."""

import os
from collections import Counter

from ihpjax.jobs.cluster.slurm_options import gpus_of_a_task, overruled_variables, sbatch_options
from ihpjax.jobs.devices import cores
from ihpjax.jobs.estimates import GB, cpu_seconds
from ihpjax.jobs.planning import Plan
from ihpjax.jobs.status import Status
from ihpjax.messages import counted

_NOT_BEGUN = {"queued": "wait in the queue", "unseen": "were submitted, but Slurm does not show their tasks"}


def describe_plan(plan: Plan) -> str:
    job, stages = plan.job, Counter(point.stage.name for point in plan.points)
    points = ", ".join(counted(stages[stage], f"{stage} point") for stage in plan.grids)
    needs = f"{points}; about {plan.memory / GB:.2f} GB of memory needed"
    if not job.has("slurm"):
        count = cores() if job["devices.count"] == "auto" else min(job["devices.count"], cores())
        return "\n".join([needs, *_replay_memory(plan), f"Time on a CPU: {_cpu_time(plan, count)}"])
    fewest, most = min(map(len, plan.tasks)), max(map(len, plan.tasks))
    size = f"{fewest:,} to {counted(most, 'point')}" if fewest < most else counted(most, "point")
    gpus = gpus_of_a_task(job)
    devices = counted(gpus, "GPU") if gpus else counted(job["slurm.cpus"], "core")
    lines = [
        f"{needs} by a task",
        f"Plan: {counted(len(plan.tasks), 'task')} of {size}, on {devices} each",
        *_replay_memory(plan),
    ]
    if not gpus:
        lines.append(f"Time of the longest task: {_cpu_time(plan, job['slurm.cpus'])}")
    options = sbatch_options(job, plan.memory)
    if job["slurm.executor"] == "slurm":
        words = [f"--{name}" if value is True else f"--{name}={value}" for name, value in options.items() if value]
        lines.append(" ".join(["sbatch", *words]))
        heeded = {name for name in os.environ if name.startswith("SBATCH_")} - set(overruled_variables(options))
        lines += [f"sbatch also gets {name}={os.environ[name]} from the environment" for name in sorted(heeded)]
    return "\n".join(lines)


def _cpu_time(plan: Plan, count: int) -> str:
    seconds = max(cpu_seconds(points, plan.demands, count) for points in plan.tasks)
    return f"roughly {_duration(seconds / 2)} to {_duration(2 * seconds)} on {counted(count, 'core')}"


def _replay_memory(plan: Plan) -> list[str]:
    replayed = [plan.demands[point.name] for point in plan.points if point.stage.name == "training" and point.replay]
    if not replayed:
        return []
    return [f"With bath.replay, each bath of a training takes up to {max(it.state for it in replayed) / 1e6:,.0f} MB"]


def describe_status(status: Status) -> str:
    counts = {name: getattr(status, name) for name in ("done", "running", "failed", "missing")}
    lines = [f"{counted(sum(counts.values()), 'point')}: {', '.join(f'{n:,} {name}' for name, n in counts.items())}"]
    lines += [f"Of those that count as running, {n:,} {_NOT_BEGUN[state]}" for state, n in status.not_begun.items()]
    lines += [f"Cause of failure for {counted(n, 'point')}: {cause}" for cause, n in status.causes.most_common(5)]
    if status.seconds_left is not None:
        queue = ", and the wait in the queue" if status.not_begun else ""
        lines.append(f"Time left: about {_duration(status.seconds_left)}{queue}")
    elif status.running:
        lines.append("Time left: not known until the computing has got under way")
    if status.failed or status.missing:
        lines.append("To compute the rest, run the same command again")
    elif not status.running and not status.is_gathered:
        lines.append("To gather the results, run the same command again")
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
