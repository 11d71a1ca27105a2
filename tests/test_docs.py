"""Every example in the README, the docs and the notebooks runs."""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib

import pytest

from ihpjax.experiments.config.job import resolve
from ihpjax.experiments.config.reading import BUILT_IN, built_in_names, read_override
from ihpjax.experiments.planning import plan
from ihpjax.presentation.cli import parser

from jobs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.mark.end_to_end
@pages_with("python")
def test_python_examples(page, tmp_path, full_optimisation):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    subprocess.run([sys.executable, "example.py"], cwd=tmp_path, check=True)


@pages_with("toml")
def test_config_examples(page, monkeypatch):
    monkeypatch.chdir(BUILT_IN)
    for block in blocks(page, "toml"):
        assert plan(resolve(tomllib.loads(block))).points


def test_command_examples():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True) for line in lines]
    for program, *words in filter(None, commands):
        if program == "ihpjax" and getattr(arguments := parser().parse_args(words), "config", "") in built_in_names():
            assert plan(resolve(arguments.config, map(read_override, arguments.set))).points
        elif program == "make":
            subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
    assert len(commands) > 10


def test_the_config_reference_is_current():
    script = runpy.run_path(ROOT / "scripts" / "write_config_reference.py")
    assert script["PAGE"].read_text(encoding="utf-8") == script["updated_page"]()


def test_the_readmes_links_lead_somewhere():
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    assert targets and all((ROOT / target).exists() for target in targets)


def notebooks():
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        trains_networks = path.stem == "compare"
        yield pytest.param(path, marks=pytest.mark.slow if trains_networks else pytest.mark.end_to_end, id=path.name)


@pytest.mark.parametrize("path", list(notebooks()))
def test_notebooks(path, tmp_path, monkeypatch, full_optimisation):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": tmp_path}})
    client.comm_open_handlers.clear()  # When it plays a widget's other half, it sometimes waits for ever.
    client.execute()
    plotting = [cell for cell in notebook.cells if cell.cell_type == "code" and ".plot(" in cell.source]
    assert plotting and all(any("image/png" in output.get("data", ()) for output in cell.outputs) for cell in plotting)
