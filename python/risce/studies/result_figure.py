"""The picture of a result file. It has a panel for each thing that the file holds."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from risce._arrays import Array, decibels, power
from risce.estimation.angles import Angles
from risce.reporting.metrics import Panel, metrics_on
from risce.studies.colours import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from risce.studies.pictures import draw_phases, draw_strengths, picture, relative_db
from risce.studies.result_files import Result

# Users beyond these are left out of the curves.
_COLOURS = BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, BLACK, GREY
_FATE_COLOURS = {"good": GREEN, "flagged": ORANGE}
_DROP_COLOUR = VERMILION
_PANEL_INCHES = 4.3, 3.5
# A narrower picture would cut off its title.
_LEAST_WIDTH_INCHES = 9
# Up to this many frames, each gets a dot.
_MOST_DOTS = 60
# An axis spans at least this much, or else it would magnify the noise on a steady curve.
_LEAST_SPAN = 2
# The directions are drawn at about this many points a side, which is smooth to the eye.
_DIRECTION_POINTS = 128
# Below this, a surface's side lobes fill the picture of the directions.
_DIRECTION_RANGE_DB = 20
# A deeper fade would flatten every other curve of the frequency response.
_RESPONSE_RANGE_DB = 50
_STEP_TICKS = range(-180, 181, 90)

Drawing = Callable[[Axes], None]


def save_result_figure(result: Result, name: str, path: Path, force: bool) -> None:
    rows = _rows(result)
    width, height = _PANEL_INCHES
    inches = max(width * max(map(len, rows)), _LEAST_WIDTH_INCHES), height * len(rows) + 0.4
    with picture(path, force, f"{name}\n{result.description}", inches) as figure:
        strips = figure.subfigures(len(rows), squeeze=False)[:, 0]
        for strip, row in zip(strips, rows, strict=True):
            for axes, draw in zip(strip.subplots(1, len(row), squeeze=False)[0], row, strict=True):
                draw(axes)


def _rows(result: Result) -> list[list[Drawing]]:
    """Time at the top, then the surface, then the rest."""
    in_time = _time_panels(result)
    surface = _surface_panels(result)
    rest: list[Drawing] = []
    if result.responses:
        rest.append(partial(_draw_responses, result))
    if "goodput_kbps" in result.history:
        goodput = _user_curves(result.history["goodput_kbps"])
        rest.append(partial(_draw_history, result.frames, goodput, "Goodput", "kbit/s"))
    if result.fates:
        rest.append(partial(_draw_fates, result.fates))
    if len(rest) == 1 and in_time:  # It would have a whole row to itself.
        in_time.append(rest.pop())
    return [row for row in (in_time, surface, rest) if row]


def _time_panels(result: Result) -> list[Drawing]:
    history = result.history
    errors = {metric.label: history[metric.name] for metric in metrics_on(Panel.ERROR) if metric.name in history}
    snrs = {"Mean of the users": history["snr_db"]} if "snr_db" in history else {}
    if "user_snr_db" in history:
        snrs = _user_curves(history["user_snr_db"])
    gains = {"Measured": history["gain_db"]} if "gain_db" in history else {}
    panels = (
        (errors, "Channel estimation error", "NMSE (dB)"),
        (snrs, "SNR through the surface", "SNR (dB)"),
        (gains, "Surface gain over a random pattern", "Gain (dB)"),
    )
    return [partial(_draw_history, result.frames, *panel) for panel in panels if panel[0]]


def _surface_panels(result: Result) -> list[Drawing]:
    panels: list[Drawing] = []
    cascade = result.cascade
    if cascade is not None:
        panels.append(partial(draw_strengths, cascade=cascade, shape=result.shape))
        # The first user or antenna may be silent, and its phases only noise.
        strengths = power(cascade).sum(axis=0)
        antenna, user = np.unravel_index(strengths.argmax(), strengths.shape)
        title = "Each element's phase" + (f", user {user} to antenna {antenna}" if strengths.size > 1 else "")
        panels.append(partial(draw_phases, degrees=_degrees(cascade[:, antenna, user], result.shape), title=title))
        if len(cascade) > 1 and cascade.any():
            panels.append(partial(_draw_directions, cascade, result.shape))
    if result.pattern is not None:
        panels.append(partial(draw_phases, degrees=_degrees(result.pattern, result.shape), title="The chosen pattern"))
    return panels


def _degrees(values: Array, shape: tuple[int, int]) -> Array:
    return np.where(values, np.angle(values, deg=True), np.nan).reshape(shape)


def _user_curves(values: Array) -> dict[str, Array]:
    return {f"User {user}": column for user, column in enumerate(values.T[: len(_COLOURS)])}


def _draw_history(frames: Array, curves: dict[str, Array], title: str, unit: str, axes: Axes) -> None:
    """A curve breaks where frames are missing."""
    gaps = np.flatnonzero(np.diff(frames) != 1) + 1
    x = np.insert(frames, gaps, np.nan)
    for colour, (label, values) in zip(_COLOURS, curves.items(), strict=False):
        y = np.insert(values, gaps, np.nan)
        dotted = np.isfinite(y)
        if len(frames) > _MOST_DOTS:
            # A frame with no neighbour makes no line, so it keeps its dot.
            known = np.pad(dotted, 1)
            dotted &= ~known[:-2] & ~known[2:]
        axes.plot(x, y, ".-", color=colour, label=label, linewidth=1, markevery=dotted.tolist())
    low, high = axes.get_ylim()
    margin = max(_LEAST_SPAN - (high - low), 0) / 2
    axes.set(title=title, xlabel="Frame", ylabel=unit, ylim=(low - margin, high + margin))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.ticklabel_format(useOffset=False)
    _finish(axes)


def _draw_directions(cascade: Array, shape: tuple[int, int], axes: Axes) -> None:
    """A plane wave's phase advances by a fixed step from one element to the next, and that step is its direction.

    The file holds neither the carrier nor the elements' spacing, so the steps cannot be turned into angles.
    """
    oversampling = max(_DIRECTION_POINTS // max(shape), 1)
    grid = tuple(side * oversampling if side > 1 else 1 for side in shape)
    angles = Angles(shape, oversampling)
    spectra = {}
    for user in np.flatnonzero(cascade.any(axis=(0, 1))):
        spectrum = power(angles.transform(cascade[:, :, user].T)).sum(axis=0)
        spectra[user] = relative_db(np.fft.fftshift(spectrum.reshape(grid)), _DIRECTION_RANGE_DB)
    steps = [np.fft.fftshift(np.fft.fftfreq(points, 1 / 360)) for points in grid]
    axes.set(title="Directions of the paths", xticks=_STEP_TICKS)
    if min(shape) == 1:
        _draw_line_directions(spectra, max(steps, key=len), axes)
    else:
        _draw_plane_directions(spectra, steps, axes)


def _draw_line_directions(spectra: dict[int, Array], steps: Array, axes: Axes) -> None:
    for user, spectrum in spectra.items():
        if user < len(_COLOURS):
            axes.plot(steps, spectrum.ravel(), color=_COLOURS[user], linewidth=1, label=f"User {user}")
    axes.set(xlabel="Phase step between elements (degrees)", ylabel="dB from the user's strongest", xlim=(-180, 180))
    _finish(axes)


def _draw_plane_directions(spectra: dict[int, Array], steps: list[Array], axes: Axes) -> None:
    """All users in one map, with each one's number on its strongest path."""
    down, across = steps
    strongest = np.max(list(spectra.values()), axis=0)
    mesh = axes.pcolormesh(across, down, strongest, cmap="magma", vmin=-_DIRECTION_RANGE_DB, vmax=0, rasterized=True)
    if len(spectra) > 1:
        for user, spectrum in spectra.items():
            row, column = np.unravel_index(spectrum.argmax(), spectrum.shape)
            ring = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5}
            axes.text(across[column], down[row], str(user), ha="center", va="center", fontsize=7, bbox=ring)
    axes.set(xlabel="Phase step between columns (degrees)", ylabel="Phase step between rows (degrees)")
    axes.set(yticks=_STEP_TICKS, xlim=(-180, 180), ylim=(-180, 180), aspect="equal", facecolor="black")
    axes.figure.colorbar(mesh, ax=axes, label="dB from each user's strongest")


def _draw_responses(result: Result, axes: Axes) -> None:
    """A colour for each user, and a style of line for each kind of response."""
    responses = {name: powers for name, powers in result.responses.items() if powers.any()}
    hertz = result.frequencies_hz
    for style, (name, powers) in zip(("-", ":"), responses.items(), strict=False):
        x = np.arange(len(powers)) if hertz is None else hertz / 1e6
        order = np.argsort(x)
        heard_db = np.where(powers > 0, decibels(powers), np.nan)
        for colour, (user, curve) in zip(_COLOURS, _user_curves(heard_db).items(), strict=False):
            label = user if style == "-" and powers.shape[1] > 1 else None
            axes.plot(x[order], curve[order], style, color=colour, linewidth=1.2, label=label)
        axes.plot([], [], style, color="0.3", label=name.capitalize())
    low, high = axes.get_ylim()
    is_relative = hertz is not None and hertz.min() <= 0
    label = "Frequency from the carrier (MHz)" if is_relative else "Frequency (MHz)"
    axes.set(title="Frequency response", xlabel="Frequency's number" if hertz is None else label)
    axes.set(ylabel=result.response_unit, ylim=(max(low, high - _RESPONSE_RANGE_DB), high))
    _finish(axes)


def _draw_fates(fates: dict[str, int], axes: Axes) -> None:
    shown = {fate: count for fate, count in fates.items() if count or fate in _FATE_COLOURS}
    labels = [fate if fate in _FATE_COLOURS else f"dropped:\n{fate.replace('_', ' ')}" for fate in shown]
    if shown.keys() == _FATE_COLOURS.keys():
        shown["dropped"] = 0
        labels.append("dropped")
    colours = [_FATE_COLOURS.get(fate, _DROP_COLOUR) for fate in shown]
    bars = axes.barh(labels, list(shown.values()), color=colours, height=0.6)
    axes.bar_label(bars, [str(count) for count in shown.values()], padding=3)
    axes.set(title="Frames, and drops by cause", xlabel="Frames", xlim=(0, 1.2 * max(*shown.values(), 1)))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.invert_yaxis()


def _finish(axes: Axes) -> None:
    axes.grid(color="0.9")
    _, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    # The legend gets room of its own above the curves.
    has_long_labels = max(map(len, labels)) > len("User 10")
    columns = min(len(labels), 2 if has_long_labels else 4)
    lines = math.ceil(len(labels) / columns)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + (0.06 + 0.09 * lines) * (high - low))
    axes.legend(loc="upper center", ncols=columns, fontsize=8, columnspacing=1, handlelength=1.5)
