"""A search whose statistic is −ln p, over bursts that are all alike."""

from dataclasses import replace

import numpy as np
from scipy import stats

from grbsearch.calibrate.plan import plan_injections
from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.calibrate.settings import CalibrationSettings
from grbsearch.core.lens import redshifted_mass
from grbsearch.reduce.significance import LN_MASSES, MASS_P_EDGES, STATISTICS, FalseAlarmCurve
from grbsearch.screen.result import ScreenResult
from grbsearch.search.measure import Measurement, Traits

DELAYS, RATIOS = (0.05, 300.0), CalibrationSettings().flux_ratios
BURST = Measurement(ScreenResult(True, "", delay_range=DELAYS), 0.0, traits=Traits(50, 20, 1, 4, 5))
_P = np.exp(-np.clip(STATISTICS, 0, 30))
_MASSES = np.tile(stats.norm.pdf(LN_MASSES, 12, 2), (len(MASS_P_EDGES), 1))
CURVE = FalseAlarmCurve(_P, _P, _P, 10.0, _MASSES, 1000, 16, 1.0)


def injections(bursts, size=4000, statistic=lambda one: 20.0, seed=0):
    """Into the triggers from 0 to `bursts` − 1. A NaN `statistic` is a miss."""
    hosts = dict.fromkeys(range(bursts), BURST)
    outcomes = []
    for one in plan_injections(hosts, CalibrationSettings(injections=size), seed):
        made = InjectionOutcome(one.index, one.host, one.delay, one.flux_ratio, one.density, 5, 30)
        if not np.isnan(value := statistic(one)):
            mass = float(np.log(redshifted_mass(one.delay, one.flux_ratio)))
            made = replace(made, statistic=value, found_ln_mass=mass, right_delay=True)
        outcomes.append(made)
    return outcomes
