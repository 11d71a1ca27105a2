"""A hitchhiker crossing its bath, as a still or as a video."""

import base64
import os
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.animation import FFMpegWriter
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.transforms import Affine2D
from PIL import Image

from ihpjax.ensembles import Trajectories
from ihpjax.errors import InputError
from ihpjax.figures.elements import arc_patches, broken_at_wraps, host_changes
from ihpjax.figures.style import BATH, GO, INK, NO_GO, styled
from ihpjax.kernels import Arc, Bath, BrownianBath, Policy, periodic_lengths
from ihpjax.kernels.hitchhiker import Hitchhiker
from ihpjax.kernels.traits import periodic_axes
from ihpjax.storage.files import atomically

_DPI, _FRAMES_PER_SECOND = 96, 15
_FRAMES_PER_DECISION = 6
_baths: dict[int, Callable[[], Bath]] = {}
"""By the `id` of each policy that `Results.policy` gave out, a function that rebuilds its bath."""


def remember_bath(policy: Any, bath: Callable[[], Bath]) -> None:
    """Have `animate` film this very object in that bath."""
    _baths[id(policy)] = bath
    weakref.finalize(policy, _baths.pop, id(policy), None)


class Scene:
    """A drawing of the box, shifted so that the hitchhiker starts at the bottom centre. Walls stay in place.

    `run` is the result of `Trajectories.run`, with the bath. `show` updates the drawing to one of its time steps.
    """

    def __init__(self, axes: Axes, run: dict[str, np.ndarray], arc: Arc | None, bath: Bath) -> None:
        self.run, self.box = run, np.broadcast_to(bath.box_length, 2)
        self.periods = np.asarray(periodic_lengths(bath))
        self.start = np.where(periodic_axes(bath), self.box * [0.5, 0.06], run["origin"][0])
        self.path = self.start + run["path"][0]
        count = run["bath_angle"].shape[-1]
        self.arrows = axes.quiver(
            *np.zeros((2, count)),
            *np.ones((2, count)),
            color=BATH,
            pivot="middle",
            angles="xy",
            scale_units="xy",
            scale=1.5,
            units="xy",
            width=0.11,
            headwidth=3.5,
            headlength=3.5,
            headaxislength=3,
        )
        self.held = axes.scatter([], [], s=70, facecolor="none", edgecolor=GO, linewidth=1.3, zorder=6)
        (self.trail,) = axes.plot([], [], color=GO, linewidth=2)
        (self.dots,) = axes.plot([], [], "o", color=NO_GO, markeredgecolor="white", markersize=6)
        self.shift = Affine2D()
        moving: dict[str, Any] = {"transform": self.shift + axes.transData, "zorder": 5}
        pie = [Circle((0, 0), 0.45, color=GO, **moving)]
        if arc is not None:
            pie = arc_patches(float(np.asarray(arc.go_angle)), float(np.asarray(arc.anticipation_angle)), 0.6, **moving)
        for patch in *pie, Circle((0, 0), 1, fill=False, color=INK, linestyle=":", linewidth=0.9, **moving):
            axes.add_patch(patch)
        axes.set(xlim=(0, self.box[0]), ylim=(0, self.box[1]), aspect="equal")
        axes.set(xlabel=r"$x$ ($R_\mathrm{s}$)", ylabel=r"$y$ ($R_\mathrm{s}$), toward the goal")
        axes.spines[:].set_visible(True)
        # The unit stands apart, since TeX that changed would be parsed anew for each frame.
        axes.set_title(r"$\tau_Q$", x=0.58, y=1, ha="left")
        self.clock = axes.annotate("", (0.57, 1), (0, rcParams["axes.titlepad"]), "axes fraction", "offset points")
        self.clock.set(ha="right", fontsize=rcParams["axes.titlesize"])

    @property
    def last_step(self) -> int:
        """The time step at which the hitchhiker first nears the top of the box, or the last one."""
        near_top = self.path[:, 1] >= self.box[1] - 2
        return int(near_top.argmax()) if near_top.any() else len(self.path) - 1

    def show(self, step: int) -> None:
        run = self.run
        position = (run["bath_position"][0, step] - run["origin"][0] + self.start) % self.periods
        angle = np.ma.masked_where(~run["bath_present"][0, step], run["bath_angle"][0, step])
        self.arrows.set_offsets(position)
        self.arrows.set_UVC(-np.sin(angle), np.cos(angle))
        if "bath_held" in run:
            self.held.set_offsets(position[run["bath_held"][0, step]])
        trail = self.path[: step + 1] % self.periods
        self.trail.set_data(*broken_at_wraps(trail, self.box))
        self.dots.set_data(*trail[host_changes(run["host"][0, : step + 1])].T)
        self.shift.clear().translate(*trail[-1])
        self.clock.set_text(f"time {run['path_time'][step]:.1f}")


@dataclass(frozen=True, repr=False, eq=False)
class Animation:
    """A video of a hitchhiker, as `animate` returns it. A notebook shows it, and `save` writes it to a file."""

    _run: dict[str, np.ndarray]
    _arc: Arc | None
    _bath: Bath

    def save(self, path: str | os.PathLike) -> None:
        """Write a .gif, which needs no system tool, or an .mp4, which needs ffmpeg."""
        path = Path(path)
        if path.suffix.lower() not in (".gif", ".mp4"):
            raise InputError(f"{path}: a video is a .gif or an .mp4")
        if path.suffix.lower() == ".mp4" and not FFMpegWriter.isAvailable():
            raise InputError(f"{path} needs ffmpeg, which is not on the PATH. A .gif needs nothing")
        with styled(), atomically(path) as partial:
            # A fixed layout: solving it anew for each frame is slow, and makes the box jitter.
            rcParams["figure.constrained_layout.use"] = False
            canvas = FigureCanvasAgg(Figure(figsize=(5, 5), dpi=_DPI))
            scene = self._scene(canvas.figure.add_axes((0.13, 0.11, 0.82, 0.82)))
            steps = range(0, scene.last_step + 1, max(1, self._bath.steps_per_decision // _FRAMES_PER_DECISION))
            write = _write_gif if path.suffix.lower() == ".gif" else _write_mp4
            write(partial, canvas, scene, steps)

    def _scene(self, axes: Axes) -> Scene:
        return Scene(axes, self._run, self._arc, self._bath)

    def _repr_html_(self) -> str:
        with tempfile.TemporaryDirectory() as scratch:
            self.save(path := Path(scratch, "video.gif"))
            encoded = base64.b64encode(path.read_bytes()).decode()
        return f'<img alt="A hitchhiker crossing its bath" src="data:image/gif;base64,{encoded}">'


def _write_gif(path: Path, canvas: FigureCanvasAgg, scene: Scene, steps: range) -> None:
    """Matplotlib's own writer takes as long to choose each frame's colours as to draw it."""

    def frame(step: int) -> Image.Image:
        scene.show(step)
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).quantize(method=Image.Quantize.FASTOCTREE)

    first, *others = map(frame, steps)
    first.save(path, save_all=True, append_images=others, duration=1000 // _FRAMES_PER_SECOND, loop=0)


def _write_mp4(path: Path, canvas: FigureCanvasAgg, scene: Scene, steps: range) -> None:
    with FFMpegWriter(fps=_FRAMES_PER_SECOND).saving(canvas.figure, path, dpi=_DPI) as writer:
        for step in steps:
            scene.show(step)
            writer.grab_frame()


def animate(
    go_angle: float | Policy | Hitchhiker,
    anticipation_angle: float = 0.0,
    *,
    bath: Bath | None = None,
    duration: int = 40,
    seed: int = 0,
) -> Animation:
    """Simulate one hitchhiker in its bath, and make a video of it, like the paper's Fig. 1.

    The goal is upward. The video ends when the hitchhiker has crossed the box, or when `duration` is up. Rings mark
    the particles that a carrier holds.

    Args:
        go_angle: the width Δφ of a Q-learning hitchhiker's GO arc, in radians. Or any policy or hitchhiker, such as
            that of `Results.policy`.
        anticipation_angle: the centre φ0 of that arc, in radians from the goal's direction. A policy takes none.
        bath: for a policy straight from `Results.policy`, by default the bath that it came from. For any other,
            the paper's, `kernels.BrownianBath()`.
        duration: the longest time shown, in τ_Q.
        seed: it fixes the random numbers.

    Returns:
        A video, which shows itself in a notebook. Its method `save(path)` writes a .gif, or with ffmpeg an .mp4.

    Example:
        >>> bath = kernels.BrownianBath(particles=60, box_length=10.0)
        >>> ihpjax.animate(2.67, bath=bath, duration=1).save("crossing.gif")
    """
    hitchhiker: Any = go_angle
    if not (hasattr(hitchhiker, "choose") or hasattr(hitchhiker, "grip")):
        hitchhiker = Arc(go_angle=float(hitchhiker), anticipation_angle=float(anticipation_angle))
    elif anticipation_angle:
        raise InputError("anticipation_angle goes with a GO-angle, and not with a policy, which has its own")
    try:
        bath = bath or _baths.get(id(go_angle), BrownianBath)()
    except InputError as error:
        raise InputError(f"the bath of this policy is not known, so give one as `bath`: {error}") from None
    trajectories = Trajectories(hitchhiker=hitchhiker, bath=bath, duration=duration, with_bath=True)
    policy = getattr(trajectories.hitchhiker, "policy", trajectories.hitchhiker)
    arc = policy if isinstance(policy, Arc) else getattr(policy, "arc", None)
    return Animation(trajectories.run(seed, progress=False), arc, trajectories.bath)
