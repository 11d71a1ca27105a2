"""Run or check the examples of a checkout's README, docs and notebooks."""

import os
import re
import shlex
import subprocess
import sys
import tomllib

from ihpjax.cli.main import parser
from ihpjax.jobs.config.config_files import built_in_names, read_override
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan

from small_jobs import ROOT


def pages_of(checkout):
    return [checkout / "README.md", *sorted((checkout / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def run_python(page, folder):
    (folder / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    subprocess.run([sys.executable, "example.py"], cwd=folder, check=True)


def check_configs(page):
    for block in blocks(page, "toml"):
        assert plan(resolve(tomllib.loads(block))).points


def check_commands(pages):
    lines = [line for page in pages for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True) for line in lines]
    for program, *words in filter(None, commands):
        if program == "ihpjax" and getattr(arguments := parser().parse_args(words), "config", "") in built_in_names():
            assert plan(resolve(arguments.config, map(read_override, arguments.set))).points
        elif program == "make":
            subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
    assert len(commands) > 10


def run_notebook(path, folder):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": folder}})
    client.comm_open_handlers.clear()  # When it plays a widget's other half, it sometimes waits for ever.
    client.execute(env={name: value for name, value in os.environ.items() if name != "MPLBACKEND"})
    plotting = [cell for cell in notebook.cells if cell.cell_type == "code" and ".plot(" in cell.source]
    assert plotting
    assert all(any("image/png" in output.get("data", ()) for output in cell.outputs) for cell in plotting)
