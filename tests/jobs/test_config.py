import math
import tomllib
from itertools import product

import numpy as np
import pytest

from ihpjax import InputError
from ihpjax.jobs.config.config_files import built_in_names, read_file, read_override
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.config.schema import KEYS
from ihpjax.jobs.planning import plan
from ihpjax.settings.arithmetic import calculate
from ihpjax.settings.keys import Key
from ihpjax.settings.values import TEXT

CLEAN = """# Löwen's bath
seed = 3
[bath]
D_r = 1e-5
omega = "-0.5*pi^2"
[hitchhiker]
boarding = "keep_offset"
[training]
cycles = 1000
"""


@pytest.fixture
def read(tmp_path):
    def read(contents):
        path = tmp_path / "my café" / "a config.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return plan(resolve(path)).job

    return read


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("6*pi^2*1e-3", 6e-3 * math.pi**2), ("6π²·10⁻³", 6e-3 * math.pi**2), ("−0.36 π", -0.36 * math.pi),
        ("-2^2", -4), ("2**3**2", 512), ("(1+2)/4", 0.75), (" 1E-5 ", 1e-5), ("PI/2", math.pi / 2),
    ],
)  # fmt: skip
def test_arithmetic(text, value):
    assert calculate(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "pi.real", "[1]", "1 if 1 else 2", "True", "1j", "", "1/0", "0^-1", "(-1)^0.5", "9**9**9",
     "1/2pi", "0,6", "-" * 100 + "1", "(" * 240 + "1" + ")" * 240, "1+" * 300 + "1", "9" * 400, "1\0"],
)  # fmt: skip
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match=r"^(it |a comma)"):
        calculate(text)


def test_random_text_gives_a_number_or_a_clear_error():
    rng, pieces, numbers = np.random.default_rng(0), [*"0123456789+-*/^(). eπ²⁻", "pi", "**"], 0
    for _ in range(5000):
        try:
            numbers += isinstance(
                resolve({"bath": {"omega": "".join(rng.choice(pieces, rng.integers(1, 8)))}})["bath.omega"], float
            )
        except InputError as error:
            assert "bath.omega" in str(error)
    assert numbers > 500


@pytest.mark.parametrize(
    "variant",
    [
        *map(CLEAN.encode, ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]),
        *map(CLEAN.encode, ["utf-32-le", "utf-32-be", "latin-1", "mac-roman"]),
        CLEAN.replace("\n", "\r\n"), CLEAN.replace("\n", "\r"), CLEAN.upper(), CLEAN.lower(),
        CLEAN.replace("1e-5", '"1e-5"'), CLEAN.replace("1e-5", "1e−5"), CLEAN.replace("1000", "1000.0"),
        CLEAN.replace("1000", "1e3"), CLEAN.replace("1000", '"10^3"'), CLEAN.replace("-0.5*pi^2", "−0.5*π**2"),
        CLEAN.replace('"keep_offset"', "“Keep offset”"), CLEAN.replace(" = ", "\N{NO-BREAK SPACE}= "),
        f"```toml\n{CLEAN}\n```", CLEAN.replace("1000", "１０００"), CLEAN.replace("keep", "ｋｅｅｐ"),
    ],
)  # fmt: skip
def test_a_config_as_people_save_it(read, variant):
    assert read(variant) == read(CLEAN)


UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
LEGACY = ["cp1252", "latin-1", "mac-roman", "cp437", "cp1253", "shift-jis"]
COMMENTS = ["", "#é\n", "# µm²\n", "# ρ = N/L², ω = 2π\n", "# – “quoted” …\n", "# coding: latin-1\n", "# 密度\n" * 500]


def values_in(folder, data):
    (path := folder / "config.toml").write_bytes(data)
    return {key: value for key, value in read_file(path) if value is not None}


@pytest.mark.parametrize("mark", ["", "\N{ZERO WIDTH NO-BREAK SPACE}"], ids=["bare", "marked"])
@pytest.mark.parametrize("encoding", UNICODE)
def test_values_and_paths_keep_their_letters_in_any_form_of_unicode(tmp_path, encoding, mark):
    for comment, (key, value) in product(COMMENTS, {"bath.omega": "6π²·10⁻³", "bath.file": "café/5µm.csv"}.items()):
        assert values_in(tmp_path, f'{mark}{comment}{key}="{value}"'.encode(encoding)) == {key: value}


@pytest.mark.parametrize("encoding", LEGACY)
def test_a_legacy_code_page_does_no_harm_in_a_comment(tmp_path, encoding):
    for comment, line in product(COMMENTS, ["seed=1", "seed=1\n"]):  # One of the two has a length that UTF-16 allows.
        assert values_in(tmp_path, (comment + line).encode(encoding, "ignore")) == {"seed": 1}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_comment_pasted_from_another_code_page_leaves_the_values_alone(tmp_path, encoding):
    data = 'bath.omega = "2π"\n'.encode(encoding) + "# 5 µm\n".encode("cp1252")
    assert values_in(tmp_path, data) == {"bath.omega": "2π"}


@pytest.mark.parametrize(
    ("key", "value", "encoding"),
    [("bath.omega", "2π", "mac-roman"), ("bath.omega", "3²", "cp437"), ("slurm.account", "Müller", "cp850")],
)
def test_a_value_in_a_legacy_code_page_is_refused_and_not_guessed(read, key, value, encoding):
    with pytest.raises(InputError, match=key):
        read(f'{key} = "{value}"'.encode(encoding))


def test_a_kind_of_value_is_declared_and_not_read_from_its_description():
    lookalike = Key(None, TEXT._replace(description="a list of words, or a path"), "")
    assert (lookalike.is_list, lookalike.is_path) == (False, False)
    assert {name for name, key in KEYS.items() if key.is_path} == {"bath.file", "policy.results"}
    assert {name for name, key in KEYS.items() if key.is_list} == {
        "bath.types", "bath.columns", "bath.box", "training.record_episodes", "slurm.setup", "slurm.options",
        "evaluation.observables",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("[bath]\ndensty = 1", "bath.densty. Did you mean bath.density"),
        ("[bath]\nv0 = 1", "Did you mean bath.speed"),
        ("[bath]\ntemperature = 1", r"bath.temperature. \[bath\] has kind, D_r"),
        ("[training]\nsensor = 2", r"sensor. \[training\] has cycles"),
        ("[output]\nfolder = 1", r"\[output\]. The tables are bath"),
        ("bath.kind = 'vicsek'", "vicsek.: the choices are abp"),
        ("bath = { box_length = 1e4, density = 1e-4, steps_per_decision = 600 }", "32-bit rounding"),
        ("omega = 1", "Did you mean bath.omega"),
        ("[trainig]\ncycles = 1", r"Did you mean \[training\]"),
        ("bath = 3", "bath is a table"),
        ("bath.density = -1", "bath.density = -1: it must be at least 0"),
        ("bath.density = 0", "bath.density = 0 leaves no particle"),
        ("bath.box_length = 1.5", "bath.box_length = 1.5: it must be above 2"),
        ("bath.D_r = nan", "bath.D_r = nan: it must be a finite"),
        ("bath.D_r = [1, inf]", "bath.D_r = inf"),
        ("bath.D_r = true", "must be a number"),
        ("bath.D_r = []", "empty list"),
        ("bath.D_r = [1, '2/2']", "lists 1.0 twice"),
        ("bath.D_r = [[1]]", "must be a number"),
        ("training.cycles = 2.5", "whole number"),
        ("training.protocol = 'independant'", 'did you mean "independent"'),
        ("training.record_episodes = [1000]", "the last is 999"),
        ("\n[bath]\ndensity = 0,6", "line 3: density = 0,6\nA comma is ambiguous"),
        ("bath.density = '0,6'", "bath.density.*comma is ambiguous"),
        ("seed = 1\nseed = 2", "line 2: seed = 2\n.*twice"),
        ("[bath]\nD_r = 1\nd_r = 2", "bath.D_r is given twice"),
        ("[bath]\nomega = 0.36*pi", "line 2.*\n.*go in quotes"),
        ("[bath\n", "line 1"),
        ("bath.stiffness = 3", "only if bath.kind is repelling"),
        ("bath.kind = 'recorded'", "needs bath.file"),
        ("bath = { kind = 'recorded', file = 'no.csv', frames_per_decision = 1 }", "cannot read .*no.csv"),
        (
            "bath = { kind = 'recorded', file = 'é.csv', frames_per_decision = 1 }".encode("cp1252"),
            "save the file as UTF-8",
        ),
        ("bath = { kind = 'repelling', steps_per_decision = 2 }", "time step too large"),
        ("[policy]", "needs policy.go_angle"),
        ("policy.results = 'nowhere'", "policy.results: cannot read"),
        ("neural.updates = 3", 'only if evaluation.model is "neural"'),
        ("devices.count = [1, 2]", "cannot be swept"),
        ("bath.D_r = { start = 0, stop = 1, count = 3, spacing = 'log' }", "above 0"),
        ("bath.D_r = { from = 0, to = 1 }", "a range is"),
        # Limits, each with its estimate.
        ("bath.D_r = '9**9**9'", r"10\^3.7e\+08"),
        ("bath.density = 1e12", r"6.25e\+14 particles"),
        ("bath.density = 1e300", "particles, and the limit"),
        ("bath.D_r = { start = 0, stop = 1, count = 1e9 }", "1,000,000,000 points"),
        (
            "".join(f"bath.{key} = {list(range(1, 1001))}\n" for key in ("D_r", "omega", "speed")),
            "1,000,000,000 points",
        ),
        ("training = { cycles = 1e6, episodes = 1e7 }", r"needs about [\d,.]+ GB"),
        pytest.param("#" * 10**6 + "\n", "1,000,001 bytes", id="huge"),
        pytest.param("seed = " + "[" * 5000 + "]" * 5000, "nested|line 1", id="deep"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_config_is_refused_in_a_line_or_two(read, contents, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(contents)
    assert str(refusal.value).count("\n") <= 1


def test_ranges():
    bath = {
        "omega": {"start": -0.3, "stop": 0.6, "count": 4},
        "D_r": {"start": "1e-3", "stop": 0.1, "count": 3, "spacing": "Log"},
    }
    job = resolve({"bath": bath, "training": {"cycles": np.arange(1, 3)}})
    assert [job.values[axis] for axis in job.axes] == [(0.001, 0.01, 0.1), (-0.3, 0, 0.3, 0.6), (1, 2)]


@pytest.mark.parametrize(
    ("text", "values"),
    [("bath.omega=0.5*pi", (math.pi / 2,)), ("BATH.Omega = [0, pi]", (0, math.pi)), ('bath.omega=[1, "−2"]', (1, -2))],
)
def test_set_takes_toml_or_bare_words(text, values):
    assert resolve("paper", [read_override(text)]).values["bath.omega"] == values


@pytest.mark.long
@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_config_fits_an_ordinary_machine_and_its_resolved_form_is_the_same_job(name):
    assert plan(resolve(name, {"devices.platform": "cpu", "devices.count": 16}.items())).memory < 4e9
    assert resolve(tomllib.loads(resolve(name).to_toml())) == resolve(name)


def test_the_defaults_are_the_papers():
    assert resolve({}) == resolve("paper")
