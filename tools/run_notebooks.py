"""Run the notebooks, or those named, and save their outputs. Prints how long each takes to its first picture."""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


def run(path: Path) -> None:
    notebook, began, pictures = nbformat.read(path, as_version=4), time.monotonic(), []

    def note_picture(cell: nbformat.NotebookNode, **_: object) -> None:
        if "image/" in str(cell.outputs):
            pictures.append(time.monotonic() - began)

    with tempfile.TemporaryDirectory() as folder:
        options = {"resources": {"metadata": {"path": folder}}, "record_timing": False, "store_widget_state": False}
        client = nbclient.NotebookClient(notebook, timeout=1200, on_cell_executed=note_picture, **options)
        client.comm_open_handlers.clear()  # When it plays a widget's other half, it sometimes waits for ever.
        client.execute(env={name: value for name, value in os.environ.items() if name != "MPLBACKEND"})
    notebook.metadata.pop("language_info", None)
    nbformat.write(notebook, path)
    print(
        f"{path.name}: the first picture after {pictures[0]:.0f} s, and the end after {time.monotonic() - began:.0f} s"
    )


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(NOTEBOOKS.glob("*.ipynb")):
        run(each)
