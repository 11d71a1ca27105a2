"""`run` a job, `load` a finished one, and look into its `Results`."""

import os
import tempfile
import tomllib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ihpjax.errors import InputError, Unstable
from ihpjax.figures.animation import remember_bath
from ihpjax.figures.catalogue import draw_folder, show
from ihpjax.jobs.config.job import Config, resolve
from ihpjax.jobs.gathering import update_figures
from ihpjax.jobs.planning import Plan, plan
from ihpjax.jobs.progress import reporting
from ihpjax.jobs.runner import execute
from ihpjax.jobs.saved_objects import bath_at, policy_at
from ihpjax.jobs.stages import STAGES
from ihpjax.jobs.stopping import stop_on_ctrl_c
from ihpjax.jobs.summary import cautions, footer_html, summary_html, summary_text
from ihpjax.storage import averaging
from ihpjax.storage.files import as_cell
from ihpjax.storage.folder import Files, Folder
from ihpjax.storage.loading import Datasets, load_datasets, with_recordings
from ihpjax.storage.selecting import leading_columns
from ihpjax.storage.variables import Row

_LARGEST_IN_MEMORY = 1e9  # In bytes.
_ROWS_SHOWN = 12


def run(
    config: Config = "paper",
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike | None = None,
    progress: bool = True,
) -> "Results":
    """Train hitchhikers and evaluate them as a config says, like the command `ihpjax run`.

    Every key that is given a list is an axis of a sweep, and each combination of values is one point. The job runs on
    the devices that JAX has, and no setting of JAX is changed. On a CPU, JAX has one device and so uses one core. For
    N cores, call `jax.config.update("jax_num_cpu_devices", N)` first.

    The last 500 MB of points that this process has computed are kept, so that only new ones cost time. A point is
    new if a value that affects it has changed, or a class of yours or anything that it reads.

    Args:
        config: a TOML file, the name of a built-in config, or nested tables such as `{"bath": {"omega": 0.5}}`.
            A kernel object may stand for its table, as in `{"bath": kernels.BrownianBath(omega=0.5)}`.
            Lengths are in units of the scan radius R_s, and times in units of the decision interval τ_Q.
        overrides: values by dotted key, such as `{"bath.omega": [0, 0.5]}`. Here and in `config`, a class may stand
            wherever a file would name one, as in `bath.kind` or the list `evaluation.observables`.
        out: the result folder, which gets the tables, datasets and figures. An unfinished job resumes in it, and a
            dataset of over 1 GB stays in its file and is read as it is used. Without a folder, the results are only
            in memory, until `Results.save` writes them.
        progress: whether to show the progress bar and messages.

    Returns:
        The `Results`. If a point is flagged, as for episodes that timed out, a warning says so too.

    Raises:
        InputError: the config or the folder cannot be used.
        RunError: some points could not be computed. The others are saved in `out`. If the cause is that they blew
            up, the error has the rest of the sweep as `results`, with or without a folder.

    Example:
        Train at two circling frequencies, with far fewer cycles and episodes than the paper's:

        >>> tiny = {"bath": {"box_length": 8}, "training": {"cycles": 8, "episodes": 300, "bins": 6}}
        >>> results = ihpjax.run(tiny, {"bath.omega": [0.0, 0.5]}, progress=False)
        >>> results.table()["omega"].tolist()
        [0.0, 0.5]
        >>> results.training["go_frequency"].dims
        ('omega', 'angle')
        >>> isinstance(results.policy(omega=0.5), kernels.Arc)
        True
    """
    job = resolve(config, (overrides or {}).items())
    if out is None and job.has("slurm"):
        raise InputError("[slurm] needs `out`: a folder that the cluster's nodes can reach")
    with tempfile.TemporaryDirectory() as scratch, reporting(progress) as bar:
        folder = Folder(Path(scratch if out is None else out).expanduser())
        checked = plan(job)
        try:
            with stop_on_ctrl_c() as stop:
                tables = execute(checked, folder.path, stop, bar, reuse=True)
        except Unstable as error:  # The other points are finished.
            error.results = _results_in(folder, checked, is_kept=out is not None)
            raise
        results = _results_in(folder, checked, is_kept=out is not None)
    assert results is not None
    for caution in cautions(tables):
        warnings.warn(caution, stacklevel=2)
    return results


def _results_in(folder: Folder, checked: Plan, is_kept: bool) -> "Results | None":
    """The results of a job that has just run, if it has any. A folder that is kept gets its figures."""
    stages = [stage for stage in checked.grids if (folder.path / f"{stage}.nc").exists()]
    if not stages:
        return None
    if not is_kept:
        return Results(load_datasets(folder.path, stages), folder.portable_files())
    update_figures(checked, folder)
    return Results(load_datasets(folder.path, stages, _LARGEST_IN_MEMORY), folder.path.resolve())


def load(folder: str | os.PathLike) -> "Results":
    """Read a result folder into memory. For a sweep too large for that, use `xarray.open_dataset` on its files.

    Args:
        folder: a folder that `ihpjax run`, `run` or `Results.save` wrote, in this release or an earlier one.

    Returns:
        The `Results` that the folder holds.

    Raises:
        InputError: the folder holds no results, its job is unfinished, or a dataset cannot be read.
    """
    path = Path(folder).expanduser()
    return Results(load_datasets(path), path.resolve())


@dataclass(frozen=True, repr=False, eq=False)
class Results(Datasets):
    """The results of a job, as `run` and `load` return them.

    Each stage that was run is an `xarray.Dataset`: `training`, `neural`, `evaluation` or `trajectories`. Asking for
    one that was not run raises an AttributeError. The swept keys are a dataset's leading dimensions, and each result
    has its `units` and a `description` as attributes. Lengths are in R_s, times in τ_Q and angles in radians.
    `X_error` is the standard error of `X`.
    """

    _origin: Path | Files | None = None
    """The result folder, or its files if it was temporary."""

    @property
    def config(self) -> dict[str, Any]:
        """The config with every default filled in, as nested tables that `ihpjax.run` takes."""
        return with_recordings(tomllib.loads(self._config_text), self._origin)

    def table(self, stage: str | None = None) -> pd.DataFrame:
        """Tabulate the results that are single numbers, such as the GO angle or the drift speed.

        Args:
            stage: "training" or "evaluation". By default it is the evaluation, if there is one.

        Returns:
            A row for each point, with the swept keys, the other settings, the results, their errors and the flags.
        """
        return averaging.as_table(self._stage(stage or self._last_stage))

    def over_seeds(self, stage: str | None = None) -> pd.DataFrame:
        """Average the `table` over the axis `seed`.

        Args:
            stage: "training" or "evaluation". By default it is the evaluation, if there is one.

        Returns:
            A row for each combination of the other swept keys. `seeds` is the number n of seeds that did not fail,
            and `X_error` the standard error s/√n across them. An angle's also has the bins' width. A single seed
            keeps its own error.
        """
        scalars = averaging.scalars_of(self._stage(stage or self._last_stage))
        return averaging.as_table(averaging.over_seeds(scalars))

    def policy(self, **where: Any) -> Any:
        """Give one point's trained policy, for `Evaluation`, `Trajectories` or `animate`.

        A table, or a model that is not a plain arc, is rebuilt from the config. That runs any code which it names.

        Args:
            **where: the point's swept values, such as `D_r=0.1`. With `model=`, the result is whatever was evaluated
                under that name.

        Returns:
            An `Arc`; a `TablePolicy` if the states are not angle bins, or "table" is the only model; or a
            `NeuralPolicy` if only that was trained.

        Raises:
            InputError: no point has these values, or several policies do.
        """
        policy, bath = policy_at(self._datasets, self.config, where)
        remember_bath(policy, bath)
        return policy

    def bath(self, stage: str | None = None, **where: Any) -> Any:
        """Give one point's bath, rebuilt from the config. That runs any code which it names.

        Args:
            stage: "training" or "evaluation", whose baths may differ. By default it is the evaluation, if there is one.
            **where: the point's swept values, such as `D_r=0.1`.

        Returns:
            The kernel object, such as a `BrownianBath`.

        Raises:
            InputError: no point has these values, or several baths do.
        """
        self._stage(stage := stage or self._last_stage)
        return bath_at(self._datasets, self.config, stage, where)

    def plot(self, *names: str) -> dict[str, Figure]:
        """Draw figures with pyplot. A notebook shows them at once.

        Args:
            *names: the figures to draw, such as "decision_diagram". Without names, all are drawn.

        Returns:
            The Matplotlib figures, by name.
        """
        return show(self, names)

    def save(self, folder: str | os.PathLike) -> None:
        """Write the folder that a run with `out=folder` would have. It can be loaded, and its job extended.

        Args:
            folder: where to write. It is created if need be.

        Raises:
            InputError: the folder holds another job, or a file of yours that would be overwritten.
        """
        path, files = Path(folder).expanduser(), self._origin or {}
        if isinstance(files, Path):  # Its files belong to these results only if it still has their config.
            config = files / "config.toml"
            is_unchanged = config.is_file() and config.read_bytes() == self._config_text.encode()
            files = Folder(files).portable_files() if is_unchanged else {}
        tables = {
            f"{stage}.csv": self.table(stage).map(as_cell).to_csv(index=False, lineterminator="\n").encode()
            for stage in self._datasets
            if STAGES[stage].headlines
        }
        Folder(path).fill(self._config_text, self._datasets, {**tables, **files})
        draw_folder(path, self._datasets)

    def __repr__(self) -> str:
        tables = self._rows()
        summaries = [self._summary(summary_text, stage, rows) for stage, rows in tables.items()]
        return "\n".join(summaries + cautions(tables)) or f"Results({', '.join(self._datasets)})"

    def _repr_html_(self) -> str:
        tables = self._rows()
        summaries = [self._summary(summary_html, stage, rows) for stage, rows in tables.items()]
        return "".join(summaries) + footer_html(cautions(tables), self._datasets)

    def _rows(self) -> dict[str, list[Row]]:
        return {stage: self.table(stage).to_dict("records") for stage in self._datasets if STAGES[stage].headlines}

    def _summary(self, render: Callable[..., str], stage: str, rows: list[Row]) -> str:
        return render(stage, rows, leading_columns(self._datasets[stage]), _ROWS_SHOWN, f'.table("{stage}")')

    @property
    def _config_text(self) -> str:
        return next(iter(self._datasets.values())).attrs["config"]
