"""Print each pulse shape's Bayes factors from a hand-set campaign, as Markdown.

python scripts/tabulate_shapes.py results/paper-full
"""

import sys
from math import hypot

from grbsearch import Results
from grbsearch.fit.combine import combine_channels
from grbsearch.fit.comparison import compare
from grbsearch.fit.model import SHAPES
from grbsearch.report.text import interval

HEADER = (
    "shape | ln Z lens | ln Z null | ln BF by channel | sum | combined | Δt (s) | r | (1+z)M | s"
)


def row(shape, fits):
    found = compare({r: fit.summary for r, fit in fits.items()}, sorted({r.channel for r in fits}))
    lens, null = ({r.channel: fits[r] for r in side} for side in (found.lens, found.null))
    by_channel = list(found.ln_bf_by_channel.values())
    summaries = [fit.summary for fit in fits.values()]
    flagged = sum(not summary.reliable for summary in summaries)
    combined = combine_channels(list(lens.values()))
    estimates = (combined.delay, combined.flux_ratio, combined.mass)
    return [
        shape + (f" ({flagged} flagged)" if flagged else ""),
        *(f"{sum(fit.summary.ln_z for fit in side.values()):.1f}" for side in (lens, null)),
        ", ".join(f"{value:.1f}" for value in by_channel),
        f"{sum(by_channel):.2f} ± {hypot(*(summary.ln_z_err for summary in summaries)):.2f}",
        f"{sum(by_channel) + combined.ln_coherence:.1f}" if combined.consistent else "none",
        *(interval(vars(value)) if combined.consistent else "none" for value in estimates),
        f"{sum(summary.seconds for summary in summaries):.0f}",
    ]


def main():
    results = Results(sys.argv[1])
    for trigger in sorted(set(results.evidences["trigger"]), reverse=True):
        fits = {saved.request: results._fit(saved) for saved in results._findings(trigger).fits}
        print(f"\nTrigger {trigger}\n\n| {HEADER} |\n{'|---' * (HEADER.count('|') + 1)}|")
        for shape in SHAPES:
            if chosen := {r: fit for r, fit in fits.items() if r.model.shape == shape}:
                print(f"| {' | '.join(row(shape, chosen))} |")


if __name__ == "__main__":
    main()
