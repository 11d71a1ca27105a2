"""The paper's figures 1 to 5. Each function draws one, and returns the table of what it drew.

Its docstring is the figure's caption in the report.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ihpjax.ensembles import Trajectories
from ihpjax.figures.animation import Animation, animate
from ihpjax.figures.elements import draw_path, draw_pie
from ihpjax.figures.labels import ANTICIPATION, GO_ANGLE, axis_label
from ihpjax.figures.learning_plots import angles_label, draw_go_frequency
from ihpjax.figures.style import BATH, FAINT, GO, INK, NO_GO, SERIES
from ihpjax.kernels import Arc, BrownianBath, PotentialHitchhiker, RidingHitchhiker
from ihpjax.kernels.potential import INNER_CUTOFF
from ihpjax.reproduction import fits
from ihpjax.reproduction.fits import at
from ihpjax.reproduction.guesses import ERRATIC, FROZEN, PERSISTENT, UNIT_OF_D_R

Data = Mapping[str, xr.Dataset]
"""The dataset of each config's last stage, by the config's name."""

D_R_COLOURS = {FROZEN: SERIES[3], PERSISTENT: SERIES[0], ERRATIC: SERIES[1]}
_ANGLES = ["go_angle", "go_angle_error", "anticipation_angle", "anticipation_angle_error"]


def D_r_label(D_r: float) -> str:
    return rf"$D_\mathrm{{r}}\tau_Q = 6\pi^2 \cdot 10^{{{np.log10(D_r / UNIT_OF_D_R):.0f}}}$"


def omega_label(omega: float) -> str:
    return rf"$\omega\tau_Q = {omega / np.pi:.2g}\pi$" if omega else r"$\omega = 0$"


def tidy(dataset: xr.Dataset, names: list[str]) -> pd.DataFrame:
    """A table of these variables, with a row for each combination of their coordinates."""
    return dataset[names].reset_coords(drop=True).to_dataframe().reset_index()


def crossing(data: Data) -> Animation:
    """Simulate the trained hitchhiker that figure 1 and the video show."""
    trained = data["paper"]
    return animate(trained["go_angle"].item(), trained["anticipation_angle"].item(), seed=trained["seed"].item())


def snapshot(figure: Figure, data: Data) -> pd.DataFrame:
    """The bath, and a trained hitchhiker that has crossed it. Dots mark changes of host; the ring is R_s."""
    figure.set_size_inches(5.4, 5.4)
    scene = crossing(data)._scene(figure.subplots())
    last = scene.last_step
    scene.show(last)
    x, y = np.asarray(scene.arrows.get_offsets()).T
    bath = pd.DataFrame({"object": "bath", "x": x, "y": y, "angle": scene.run["bath_angle"][0, last]})
    x, y = scene.path[: last + 1].T
    path = pd.DataFrame({"object": "hitchhiker", "x": x, "y": y, "host": scene.run["host"][0, : last + 1]})
    time = scene.run["path_time"]
    return pd.concat([path.assign(time=time[: last + 1]), bath.assign(time=time[last])])


def potential(figure: Figure, data: Data) -> pd.DataFrame:
    """The learned decision diagram, and the potential that it becomes."""
    figure.set_size_inches(8, 3.4)
    pie, axes = figure.subplots(1, 2, width_ratios=[1, 1.6])
    trained = data["paper"]
    draw_pie(pie, trained, angles_label(trained))
    centre, speed = trained["anticipation_angle"].item(), trained["speed"].item()
    model = PotentialHitchhiker(
        arc=Arc(go_angle=trained["go_angle"].item(), anticipation_angle=centre), pull_speed=5 * speed
    )
    table = pd.DataFrame({"distance": np.linspace(0, 1.2, 601)})
    for name, angle, colour, dashes in ("GO", centre, GO, "-"), ("NO GO", centre + np.pi, NO_GO, "--"):
        column = f"potential_{name.lower().replace(' ', '_')}"
        table[column] = np.asarray(model.potential(table["distance"].to_numpy(), angle)) / speed
        axes.plot(table["distance"], table[column], dashes, color=colour, label=f"angle in the {name} arc")
    for distance, name in (INNER_CUTOFF, r"$R_\mathrm{min}$"), (1, r"$R_\mathrm{s}$"):
        axes.axvline(distance, color=FAINT, linewidth=0.8, linestyle=":", zorder=0)
        axes.text(distance, 1.01, name, ha="center", transform=axes.get_xaxis_transform())
    axes.set(xlabel=r"distance $r$ ($R_\mathrm{s}$)", ylabel=r"potential $V$ ($\gamma v_0 R_\mathrm{s}$)")
    axes.set_xlim(0, 1.2)
    axes.legend(loc="lower center")
    return table


def learning(figure: Figure, data: Data) -> pd.DataFrame:
    """Episodes at the start, middle and end of training, and what the cycles agree on: straight and chiral."""
    figure.set_size_inches(12.5, 6.2)
    training = data["figure3"]
    rows = figure.subplots(2, 5, width_ratios=[1, 1, 1, 1.6, 0.9])
    for (*episodes, curve, pie), omega in zip(rows, training["omega"].values, strict=True):
        point = training.sel(omega=omega)
        for axes, episode in zip(episodes, point["recorded_episode"].values, strict=False):
            path = point.sel(recorded_episode=episode)
            draw_path(axes, path["episode_path"], path["episode_host"], label="hitchhiker")
            axes.axhline(point["box_length"].item() / 2, color=INK, linewidth=0.8, linestyle="--", label="goal")
            axes.set_title(f"episode {episode + 1}")
        # A hitchhiker that never lets go traces out a bath particle.
        tracer = RidingHitchhiker(policy=Arc(go_angle=2 * np.pi))
        bath = BrownianBath(D_r=point["D_r"].item(), omega=float(omega))
        trajectories = Trajectories(hitchhiker=tracer, bath=bath, duration=40, with_bath=True)
        traced = trajectories.run(point["seed"].item(), progress=False)
        aboard = traced["path"][0][traced["host"][0] >= 0][:72]
        episodes[-1].plot(*(aboard - aboard[0]).T, color=BATH, linewidth=1.2, zorder=1, label="bath particle")
        draw_go_frequency(curve, point)
        curve.set_title(omega_label(omega))
        draw_pie(pie, point, angles_label(point))
    figure.legend(*episodes[-1].get_legend_handles_labels(), loc="outside lower left", ncols=3)
    paths = tidy(training, ["episode_path", "episode_host"]).dropna()
    return pd.concat([tidy(training, ["go_frequency", "go_frequency_error"]), paths])


def against_D_r(figure: Figure, data: Data) -> pd.DataFrame:
    """The GO-angle against D_r, with the paper's form of fit, and the diagrams of three baths."""
    figure.set_size_inches(6.4, 6)
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=[2.1, 1]).flat
    axes, training = upper.subplots(), data["figure4"]
    D_r, angle, error = (training[name].values for name in ("D_r", "go_angle", "go_angle_error"))
    a, b, c = fits.guide_to_the_eye(D_r, angle)
    smooth = np.geomspace(D_r[0], D_r[-1], 600)
    formula = rf"${a:.2f} + {b:.2f}\,D_\mathrm{{r}} {c * 1e12:+.1f} \cdot 10^{{-12}} / D_\mathrm{{r}}$"
    axes.plot(smooth, a + b * smooth + c / smooth, "--", color=FAINT, label=formula)
    axes.errorbar(D_r, angle, error, fmt="o", color=INK, label="training")
    for pie, (chosen, colour) in zip(lower.subplots(1, 3), D_R_COLOURS.items(), strict=True):
        point = at(training, D_r=chosen)
        axes.plot(chosen, point["go_angle"].item(), "o", color=colour, markersize=10, zorder=1)
        draw_pie(pie, point, words=False)
        pie.set_title(D_r_label(chosen), color=colour)
    axes.set(xlabel=axis_label("D_r"), ylabel=GO_ANGLE)
    axes.legend(loc="lower right")
    return tidy(training, _ANGLES).assign(fit=a + b * D_r + c / D_r)


def against_omega(figure: Figure, data: Data) -> pd.DataFrame:
    """Both angles against ω, with linear fits. The GO-angle's fit leaves out ω = 0 at the smaller D_r."""
    figure.set_size_inches(11, 3.7)
    width, centre, pie = figure.subplots(1, 3, width_ratios=[1, 1, 0.5])
    training = data["figure5"]
    omega = training["omega"].values
    for D_r, marker in (FROZEN, "s"), (PERSISTENT, "o"):
        colour, points, fitted = D_R_COLOURS[D_r], at(training, D_r=D_r), fits.fitted_go_angles(training, D_r)
        for axes, name in (width, "go_angle"), (centre, "anticipation_angle"):
            label = D_r_label(D_r) if axes is width else None
            axes.errorbar(omega, points[name], points[f"{name}_error"], fmt=marker, color=colour, label=label)
        width.plot(omega, fits.line(fitted, "omega", points["omega"]), "--", color=colour)
        slope = fits.slope_through_origin(points["anticipation_angle"], "omega").item()
        centre.plot(omega, slope * omega, "--", color=colour, label=rf"fit, ${slope:.2f}\,\omega\tau_Q$")
    centre.plot(omega, -0.64 * omega, ":", color=INK, label=r"paper, $-0.64\,\omega\tau_Q$")
    for axes, label in (width, GO_ANGLE), (centre, ANTICIPATION):
        axes.set(xlabel=axis_label("omega"), ylabel=label)
        axes.legend()
    title = f"{D_r_label(PERSISTENT)}\n{omega_label(omega[-1])}"
    draw_pie(pie, at(training, D_r=PERSISTENT, omega=omega[-1]), title)
    return tidy(training, _ANGLES)
