"""XLA compiles for one device and for several by different passes, which must not round differently."""

import os
import re
import subprocess
import sys
from collections import Counter

import jax
import pytest
from numpy.testing import assert_array_equal

from ihpjax.engine.batch import Batch
from ihpjax.engine.program import Program
from ihpjax.engine.simulation import by_name
from ihpjax.ensembles import Evaluation, Training
from ihpjax.kernels import Arc, GradientBath, PotentialHitchhiker

ENSEMBLES = {
    "paper": Training(),
    "loaded": Training(host_speed_factor=0.5, opposing_speed=0.1, angle_noise=0.2),
    "gradient": Training(bath=GradientBath()),
    "potential": Evaluation(hitchhiker=PotentialHitchhiker(arc=Arc(go_angle=2.67))),
}


@pytest.mark.end_to_end
@pytest.mark.parametrize("name", ENSEMBLES)
def test_one_device_and_two_do_the_same_arithmetic(name):
    two_devices = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run([sys.executable, __file__, name], env=two_devices, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def compare(simulation):
    programs = [Program(simulation, devices, 1, "cpu") for devices in (jax.devices()[:1], jax.devices()[:2])]
    assert [program.size for program in programs] == [1, 2]
    on_one, on_two = map(arithmetic_of, programs)
    assert on_one["multiply"], (on_one, on_two)
    assert on_one == on_two, (on_one, on_two)
    on_one, on_two = map(state_after_a_chunk, programs)
    for name in on_one:
        assert_array_equal(on_one[name], on_two[name], err_msg=name)


def arithmetic_of(program):
    return Counter(re.findall(r"= f32\S+ (add|subtract|multiply|divide)\(", program.compiled("advance").as_text()))


def state_after_a_chunk(program):
    batch = Batch(program)
    batch.advance()
    return by_name(dict(batch.fetch([0])())[0])


if __name__ == "__main__":
    compare(ENSEMBLES[sys.argv[1]].simulations(0)[0])
