"""The look that all figures share, and their conversion to files."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from matplotlib import style as styles
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from grbsearch.core.lightcurve import SUMMED
from grbsearch.report.words import power_of_ten

# The Okabe–Ito palette, which stays distinct with every common kind of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"

WIDTH = 9.0
"""Of a full figure, in inches."""
DPI = 140

_CHANNEL_COLOURS = (VERMILION, ORANGE, GREEN, BLUE, PURPLE)
_CHANNEL_DASHES = ((0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 1.5)))
_SETTINGS = {
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": f"cycler(color={[BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY]})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    # A fixed height spares matplotlib from measuring every tick to place the title.
    "axes.titley": 1.0,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings in place of the user's, whose matplotlibrc may ask for TeX or other fonts."""
    with styles.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def channel_colour(channel: int) -> str:
    return SKY if channel == SUMMED else _CHANNEL_COLOURS[(channel - 1) % len(_CHANNEL_COLOURS)]


def channel_dashes(channel: int) -> tuple[int, tuple[float, ...]]:
    """Where channels share a panel, they differ in more than colour."""
    return (0, ()) if channel == SUMMED else _CHANNEL_DASHES[(channel - 1) % len(_CHANNEL_DASHES)]


def new_figure(title: str, height: float, width: float = WIDTH) -> Figure:
    """A figure laid out by `place`: the automatic layouts would draw it twice more."""
    figure = Figure((width, height))
    corner = (0.12 / width, 1 - 0.1 / height)
    figure.text(*corner, title, va="top", weight="bold", size=10, parse_math=False)
    return figure


def place(
    figure: Figure, left: float, top: float, width: float, height: float, **options: object
) -> Axes:
    """Axes at a position in inches from the top left."""
    across, down = figure.get_size_inches()
    box = (left / across, 1 - (top + height) / down, width / across, height / down)
    axes = figure.add_axes(box, **options)  # type: ignore[call-overload]
    axes.locator_params(nbins=round(4 + width), axis="x")
    axes.locator_params(nbins=round(3 + height), axis="y", min_n_ticks=3)
    return axes


def _log_tick(value: float, _position: int) -> str:
    """2×10⁴, in plain characters: TeX-like labels are slow to set."""
    mantissa, exponent = f"{value:.4e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return factor + power_of_ten(int(exponent))


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis, whose limits are set, with a few round values."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades > 0.7:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2 else (1,), numticks=8))
    else:
        axis.set_major_locator(MaxNLocator(4))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_log_tick))


def to_png(figure: Figure, dpi: float = DPI) -> bytes:
    """With a palette of 256 colours, which makes the file a third of the size."""
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    # The quantiser averages white with its neighbours, which would tint the paper.
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 250] = 255
    image.putpalette(palette.ravel().tolist())
    file = io.BytesIO()
    image.save(file, "png", dpi=(dpi, dpi))
    return file.getvalue()


def to_pdf(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()
