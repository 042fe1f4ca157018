"""Fit the constants of `core.constants.SourceModel` to every second one of some unlensed bursts.

    python scripts/fit_source_model.py FILE... [--colours]

It maximises the likelihood of the bursts with no echo. Then, except for the colours, it minimises
the logistic loss of the likelihood ratio between their best lags and echoes injected into them.
"""

import argparse

import numpy as np
from scipy.optimize import minimize

from grbsearch.core.constants import EXACT_MISMATCH, SOURCE
from grbsearch.instruments.files import read_burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.likelihood import Copy, Likelihood
from grbsearch.search.statistic import prepare
from grbsearch.simulate.inject import inject_echo

COLOURS = [name for name in SOURCE._fields if name.startswith("colour")]
SHAPES = [name for name in SOURCE._fields if name not in (*COLOURS, "empty_contrast")]
LEFT_ALONE = ("slope", "first_roughness", "period_roughness", "relaxation", "tail_share")
USUAL_PRICE = -5.3
"""ln of the prior that a typical echo's peak holds."""


def fitted(start, names, loss, steps):
    def model(x):
        return start._replace(
            **{n: float(getattr(start, n) * np.exp(v)) for n, v in zip(names, x, strict=True)}
        )

    bounds = [(-4, 0.4 if "share" in name or name == "learning_rate" else 2) for name in names]
    options = {"maxiter": steps, "eps": 1e-2}
    return model(
        minimize(
            lambda x: loss(model(x), x), np.zeros(len(names)), bounds=bounds, options=options
        ).x
    )


def by_likelihood(searches, names, rng):
    grids = [
        (Likelihood(s.record), s.record.duration * np.exp(rng.uniform(-3, 1)))
        for s in searches
        for _ in range(3)
    ]

    def loss(model, _):
        return (
            -sum(
                one.using(model).parts(delay, np.zeros(7), Copy(0, 1))[:, 0].sum()
                for one, delay in grids
            )
            / 100
        )

    return fitted(SOURCE, names, loss, 25)


def by_separation(start, bursts, searches, rng):
    lags = [
        [
            (
                r.reading.likelihood,
                r.exact.delay,
                np.exp(min(r.exact.ln_amplitude, 0)),
                stretch,
                r.ln_exact - r.exact.ln_ratio,
            )
            for r in s.repeats(stretch)[:2]
        ]
        for s in searches
        for stretch in (0, 0.04, -0.04)
    ]
    echoes = []
    for burst, search in zip(bursts * 5, searches * 5, strict=True):
        shortest, longest = search.delay_range
        low = max(4 * shortest, 0.05 * search.record.duration)
        delay = np.exp(
            rng.uniform(*np.log([low, max(low, min(2 * search.record.duration, longest))]))
        )
        lensed, made = inject_echo(burst, delay, rng.uniform(1.3, 5), rng)
        if found := prepare(lensed, ScreenSettings())[1]:
            echoes.append(
                (Likelihood(found.record), made.delay, 1 / made.flux_ratio, 0.0, USUAL_PRICE)
            )

    def value(model, likelihood, delay, amplitude, stretch, price):
        return (
            likelihood.using(model).ln_ratios(
                delay, np.full(7, amplitude), Copy(EXACT_MISMATCH, 2, stretch)
            )[0]
            + price
        )

    marginal = [echo for echo in echoes if -8 < value(start, *echo) < 15]

    def loss(model, x):
        missed = np.logaddexp(0, [-1 - value(model, *echo) for echo in marginal]).clip(
            0, 5
        ).sum() / len(echoes)
        false = np.logaddexp(
            0, [1 + max((value(model, *lag) for lag in own), default=-9) for own in lags]
        ).mean()
        return 100 * (missed + false) + 0.3 * x @ x

    return fitted(start, [name for name in SHAPES if name not in LEFT_ALONE], loss, 10)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+")
    parser.add_argument("--colours", action="store_true")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    bursts = [read_burst(file) for file in sorted(options.files)[::2]]
    searches = [prepare(burst, ScreenSettings())[1] for burst in bursts]
    print("fitted to", " ".join(burst.name or str(burst.trigger) for burst in bursts))
    model = by_likelihood(searches, COLOURS if options.colours else SHAPES, rng)
    if not options.colours:
        model = by_separation(model, bursts, searches, rng)
    for name in COLOURS if options.colours else SHAPES:
        print(f"{name}: float = {getattr(model, name):.3g}")


if __name__ == "__main__":
    main()
