"""Draw the README's figure from a finished demo.

grbsearch demo --out results/demo
python scripts/draw_readme_figure.py results/demo
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from grbsearch.core.lightcurve import SUMMED
from grbsearch.report import style
from grbsearch.report.build import load_case
from grbsearch.report.case import Case
from grbsearch.report.figures.curves import draw_data, draw_fit, fit_legend
from grbsearch.report.figures.posteriors import draw_delay_ratio
from grbsearch.results.reader import Results

TARGET = Path(__file__).resolve().parents[1] / "docs" / "images" / "demo.png"


def readme_figure(case: Case) -> Figure:
    figure = style.new_figure(f"The demo's synthetic lens, found blind: {case.title}", 3.4)
    if case.lens:
        upper = style.place(figure, 0.85, 0.6, 4.2, 1.7)
        draw_fit(upper, style.place(figure, 0.85, 2.35, 4.2, 0.55), case, case.clearest_channel)
        upper.legend(handles=fit_legend(case), loc="upper right", borderaxespad=0)
    else:
        draw_data(style.place(figure, 0.85, 0.6, 4.2, 2.3), case, SUMMED)
    draw_delay_ratio(style.place(figure, 5.8, 0.6, 3.05, 2.3), case)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", help="the demo's results folder")
    parser.add_argument("--out", type=Path, default=TARGET)
    arguments = parser.parse_args()
    results = Results(arguments.results)
    if not results.summary["candidates"]:
        parser.error("these results hold no candidate")
    case = load_case(results, results._findings(results.summary["candidates"][0]["trigger"]))
    with style.house_style():
        arguments.out.write_bytes(style.to_png(readme_figure(case)))
    print(f"wrote {arguments.out}")


if __name__ == "__main__":
    main()
