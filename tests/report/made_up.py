"""Results with known values, made without a search."""

import io
import json
from dataclasses import replace

import numpy as np
from astropy.table import Table

from grbsearch.campaign.config import Campaign
from grbsearch.core.interval import Interval
from grbsearch.core.lightcurve import SUMMED, Burst, LightCurve
from grbsearch.fit.combine import mass_interval
from grbsearch.fit.model import Model
from grbsearch.fit.predict import expected_counts
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult, FitSummary
from grbsearch.fit.settings import Priors
from grbsearch.report.case import Case
from grbsearch.report.page import Page
from grbsearch.results.background import borrow
from grbsearch.results.summary import summarise, to_json
from grbsearch.results.tables import bursts_table, to_ecsv
from grbsearch.screen.result import ScreenResult
from grbsearch.search.decision import Decision
from grbsearch.search.findings import Findings

DELAY, RATIO, WINDOW = 3.0, 2.0, (-1.0, 7.0)
LENS, NULL = Model(lensed=True), Model(n_pulses=2)
PULSE = {"background": 100.0, "start_1": 0.0, "amplitude_1": 400.0, "tau_1": 0.4, "xi_1": 2.0}
TRUTH = {
    LENS: PULSE | {"delay": DELAY, "echo_amplitude": 1 / RATIO},
    NULL: PULSE | {"start_2": DELAY, "amplitude_2": 400 / RATIO, "tau_2": 0.4, "xi_2": 2.0},
}


def lensed_burst(n_channels=4, name="SIM 1"):
    edges = np.arange(-20, 40, 0.05)
    shape = (n_channels, edges.size - 1)
    empty = LightCurve(edges[:-1], edges[1:], np.zeros(shape, dtype=int), np.ones(shape, bool))
    expected = expected_counts(empty.channel(1), LENS, TRUTH[LENS])
    counts = np.random.default_rng(1).poisson(expected, shape)
    return Burst(1, {"user": replace(empty, counts=counts)}, name)


def made_fit(model, seed, ln_z=0.0, reliable=True, **changes):
    rng, best = np.random.default_rng(seed), TRUTH[model] | changes
    samples = {name: rng.normal(x, 0.01 * x or 0.01, 1000) for name, x in best.items()}
    summary = FitSummary(ln_z, 0.01, reliable, "slice", 1.0, 0.0, 0.5, best=best)
    return FitResult(summary, samples, Priors().resolved(*WINDOW))


def made_decision(verdict="candidate", ratio=RATIO, **fields):
    rng = np.random.default_rng(2)
    delays, ratios = rng.normal(DELAY, 0.02, 50_000), 1 / rng.normal(1 / ratio, 0.02, 50_000)
    measured = {
        "statistic": {"candidate": 20.0, "inconclusive": 5.0}.get(verdict, -3.0),
        "p_value": 2e-5,
        "p_value_upper": 3e-4,
        "delay": Interval.of_samples(delays),
        "flux_ratio": Interval.of_samples(ratios),
        "mass": mass_interval(delays, ratios),
        "source": "user",
        "window": WINDOW,
    }
    return Decision(verdict, "it repeats", **measured | fields)


def made_case(channels=(), burst=None, **fields):
    """With pulse fits of `channels`."""
    fits = {
        FitRequest("user", WINDOW, None, channel, model): made_fit(model, channel)
        for channel in channels
        for model in (LENS, NULL)
    }
    if channels:
        by_channel = {channel: 5.0 for channel in channels if channel != SUMMED}
        fields = {"method": "fred", "ln_bf": 20.0, "ln_bf_by_channel": by_channel} | fields
    return with_fits(Case(burst or lensed_burst(), made_decision(**fields), None, {}, None), fits)


def with_fits(case, fits):
    summaries = {request: fit.summary for request, fit in fits.items()}
    return replace(case, summaries=summaries, load_fit=fits.__getitem__)


def finding(trigger, verdict="no_echo", reason="no peak", name="", **fields):
    screen = None if verdict == "no_data" else ScreenResult(verdict != "no_echo", reason)
    if verdict in ("candidate", "inconclusive", "rejected"):
        return Findings(
            trigger, name, replace(made_decision(verdict, **fields), reason=reason), screen
        )
    return Findings(trigger, name, Decision(verdict, reason), screen)


def made_page(findings, campaign=None, warning="", **fields):
    """Through the summary's and the table's file formats, as a real report's input comes."""
    campaign = campaign or Campaign()
    trials = campaign.trials_factor(findings)
    summary = json.loads(
        to_json(summarise(campaign, findings, trials, borrow("shipped", ()), warning))
    )
    text = to_ecsv(bursts_table(findings, trials.count, {}))
    return Page(summary, Table.read(io.StringIO(text).readlines(), format="ascii.ecsv"), **fields)
