"""Every example in the README, the docs and the notebooks runs."""

import re
import runpy

import pytest

from ihpjax.jobs.config.config_files import BUILT_IN

from examples import blocks, check_commands, check_configs, pages_of, run_notebook, run_python
from small_jobs import ROOT

PAGES = pages_of(ROOT)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.mark.end_to_end
@pages_with("python")
def test_python_examples(page, tmp_path, full_optimisation):
    run_python(page, tmp_path)


@pages_with("toml")
def test_config_examples(page, monkeypatch):
    monkeypatch.chdir(BUILT_IN)
    check_configs(page)


@pytest.mark.long
def test_command_examples():
    check_commands(PAGES)


def test_the_config_reference_is_current():
    script = runpy.run_path(ROOT / "tools" / "write_config_reference.py")
    assert script["PAGE"].read_text(encoding="utf-8") == script["updated_page"]()


def test_the_readmes_links_lead_somewhere():
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    assert targets
    assert all((ROOT / target).exists() for target in targets)


def notebooks():
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        yield pytest.param(
            path, marks=pytest.mark.slow if path.stem != "tour" else pytest.mark.end_to_end, id=path.name
        )


@pytest.mark.parametrize("path", list(notebooks()))
def test_notebooks(path, tmp_path, full_optimisation):
    run_notebook(path, tmp_path)
