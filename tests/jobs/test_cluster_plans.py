"""How points are packed into tasks, and what Slurm is asked for."""

import os
import random
import re

import pytest

from ihpjax import InputError
from ihpjax.cli.job_reports import describe_plan
from ihpjax.engine.simulation import state_like
from ihpjax.jobs import estimates
from ihpjax.jobs.cluster.slurm_options import gpus_of_a_task, memory_to_ask_for, overruled_variables, sbatch_options
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.estimates import COPIES
from ihpjax.jobs.planning import plan

pytest.importorskip("submitit")

WIDE = {"seed": range(500)}


def planned(overrides):
    return plan(resolve({"slurm": {}}, overrides.items()))


@pytest.mark.parametrize("asking", [{"slurm.gpus": 1}, {"slurm.options": ["gres=gpu:a100:1"]}])
@pytest.mark.parametrize("more", [{}, {"evaluation.runs": 1000}])
def test_a_card_gets_hundreds_of_points(asking, more):
    checked = planned(WIDE | asking | more)
    assert len(checked.tasks) <= 4
    assert f"Plan: {len(checked.tasks)} task" in describe_plan(checked)
    assert "on 1 GPU each" in describe_plan(checked)


def test_more_than_a_card_holds_gets_more_cards():
    assert 3 <= len(planned({"seed": range(3000), "slurm.gpus": 1}).tasks) <= 6


def test_a_cpu_task_repays_its_compilation():
    assert len(planned(WIDE).tasks) == 25
    assert len(planned(WIDE | {"training.episodes": 10}).tasks) == 1
    assert len(planned({"seed": range(5), "training.protocol": "independent"}).tasks) == 5


def test_points_of_one_shape_stay_together():
    checked = planned({"seed": range(12), "bath.density": [0.59, 0.6, 0.61], "slurm.tasks": 3})
    assert [{point.settings["bath.density"] for point in task} for task in checked.tasks] == [{0.59}, {0.6}, {0.61}]


@pytest.mark.parametrize("seed", range(8))
def test_any_packing_has_every_point_once_and_with_its_training(seed):
    draw = random.Random(seed)
    sweep = {"seed": range(draw.randint(1, 6)), "training.episodes": draw.sample([1, 30, 1000, 10**5], 2)}
    checked = planned(sweep | {"evaluation.density": [0.1, 0.6], "slurm.tasks": (most := draw.randint(1, 14))})
    assert sorted(point.name for task in checked.tasks for point in task) == sorted(checked.demands)
    assert len(checked.tasks) == min(most, 2 * len(sweep["seed"]))
    assert all(checked.tasks)
    assert all({(it.source or it).name for it in task} <= {it.name for it in task} for task in checked.tasks)


def test_the_memory_asked_for_follows_the_width():
    narrow, wide = (planned(WIDE | {"slurm.tasks": 1, "devices.batch": batch}) for batch in (1, 1000))
    states = 500 * 303 * 4 * (360 * 2 + 1000)
    assert wide.memory - narrow.memory > 3 * states
    assert all(
        each.memory < memory_to_ask_for(each.job, each.memory) * 1e9 < 2 * each.memory for each in (narrow, wide)
    )
    with pytest.raises(InputError, match=r"slurm\.memory_gb is 2\.0 GB\n.*devices\.batch = 1000"):
        planned(WIDE | {"slurm.tasks": 1, "devices.batch": 1000, "slurm.memory_gb": 2})


@pytest.mark.long
def test_a_task_asks_for_room_for_every_state_that_its_card_will_hold():
    on_a_card = planned({"seed": range(4000), "slurm.gpus": 1, "slurm.tasks": 1})
    states = 4000 * 303 * 4 * (360 * 2 + 1000)  # They all fit into an H100, and a checkpoint fetches them.
    assert 2 * states < on_a_card.memory < memory_to_ask_for(on_a_card.job, on_a_card.memory) * 1e9 < 4 * states


def test_the_memory_follows_the_real_size_of_a_state():
    small, large = (planned({"training.cycles": 100, "training.bins": bins}) for bins in (360, 3600))
    tables = 100 * (3600 - 360) * 2 * 4
    assert large.memory - small.memory == pytest.approx(2 * COPIES * tables)  # While it runs, and while it is saved.


def test_a_sweep_over_sizes_is_planned_without_tracing_each(monkeypatch):
    traced = []
    monkeypatch.setattr(estimates, "state_like", lambda each: traced.append(each) or state_like(each))
    planned({"bath.density": {"start": 0.1, "stop": 1, "count": 100}})
    assert 1 <= len(traced) <= 3


def test_the_allowance_for_cuda_refuses_no_job(caplog):
    assert planned({"slurm.gpus": 1, "slurm.memory_gb": 2}).memory > 2e9
    assert "little for CUDA" in caplog.text


@pytest.mark.parametrize(
    ("options", "gpus"),
    [
        (["gres=gpu"], 1), (["--gres gpu:a100:2"], 2), (["gres=tmpfs:10G,gpu:4"], 4), (["-G h100:3"], 3),
        (["gres=tmpfs:10G"], 0), (["gres=shard:20"], 1), (["gpus-per-node="], 0), (["qos=gpu"], 0),
    ],
)  # fmt: skip
def test_gpus_are_recognised_however_they_are_asked_for(options, gpus):
    assert gpus_of_a_task(resolve({"slurm": {"options": options}})) == gpus


@pytest.mark.parametrize("option", ["-Z 1", "=long", "array=0-3", ""])
def test_an_option_that_cannot_be_used_is_refused(option):
    with pytest.raises(InputError, match=r"slurm\.options"):
        planned({"slurm.options": [option]})


def test_a_job_a_little_over_its_bound_is_warned_and_not_refused(caplog):
    assert planned({"evaluation.model": "q_learning", "slurm.gpus": 0, "slurm.memory_gb": 1}).memory > 1e9
    assert "may need up to" in caplog.text


def test_a_sweep_over_densities_is_sized_by_one_trace_of_its_largest_bath(monkeypatch):
    traced, state_like = [], estimates.state_like
    monkeypatch.setattr(estimates, "state_like", lambda it: traced.append(it.bath.particles) or state_like(it))
    plan(resolve({"bath": {"kind": "aligning", "box_length": 10, "density": [0.2, 0.9, 0.5]}}))
    assert traced == [90]


@pytest.mark.parametrize(
    ("config", "hidden", "heeded"),
    [
        ({"slurm.partition": "a", "slurm.account": "b"}, "SBATCH_PARTITION SBATCH_ACCOUNT", "SBATCH_QOS SBATCH_GRES"),
        ({}, "SBATCH_TIMELIMIT SBATCH_MEM_PER_CPU SBATCH_MEM_PER_NODE SBATCH_NO_REQUEUE", "SBATCH_ACCOUNT"),
        ({}, "SBATCH_ARRAY_INX SBATCH_OUTPUT SBATCH_SIGNAL SBATCH_JOB_NAME", "SLURM_CLUSTERS CUDA_VISIBLE_DEVICES"),
        ({}, "SLURM_MEM_PER_CPU SLURM_CPU_BIND", "SLURM_MPI_TYPE SLURM_ACCOUNT"),
        ({"slurm.gpus": 1}, "SBATCH_GRES SBATCH_GPUS", "SBATCH_CONSTRAINT"),
        ({"slurm.options": ["-q long", "-M a", "mem="]}, "SBATCH_QOS SLURM_CLUSTERS", "SBATCH_MEM_PER_CPU"),
        ({}, "SLURM_JOB_ID SLURM_CPU_BIND_LIST SRUN_CPUS_PER_TASK SLURMD_NODENAME CUDA_VISIBLE_DEVICES", "SLURM_CONF"),
    ],
)
def test_the_config_beats_the_environment_and_an_outer_job_is_forgotten(monkeypatch, config, hidden, heeded):
    checked = planned(config)
    monkeypatch.setattr(os, "environ", dict.fromkeys(f"{hidden} {heeded}".split(), "x"))
    assert overruled_variables(sbatch_options(checked.job, checked.memory)) == hidden.split()
    shown = {name for name in os.environ if f"{name}=x" in describe_plan(checked)}
    assert shown == {name for name in heeded.split() if name.startswith("SBATCH_")}


def test_a_line_break_cannot_begin_a_command_of_the_batch_script():
    with pytest.raises(InputError, match="line break"):
        describe_plan(planned({"slurm.partition": "a\necho b"}))


def test_the_time_on_a_cpu_follows_the_work_and_the_cores_that_it_can_use():
    def seconds(cores, **keys):
        checked = plan(resolve({"training": {"episodes": 100_000}}, keys.items()))
        return estimates.cpu_seconds(checked.points, checked.demands, cores)

    assert seconds(2, seed=[0, 1, 2, 3]) == pytest.approx(4 * seconds(2), rel=0.05)
    assert seconds(8, seed=[0, 1, 2, 3]) == pytest.approx(seconds(2))
    assert seconds(64) == seconds(2)  # A training has two baths.
    assert re.search(
        r"Time on a CPU: roughly \d+ s to \d+ s on 1 core", describe_plan(plan(resolve({"devices": {"count": 1}})))
    )
