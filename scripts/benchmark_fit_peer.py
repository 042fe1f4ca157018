"""PyGRB's side of benchmark_fit.py, which runs it with the Python 3.8 of PyGRB's environment.

Only the likelihood and the sampler are timed: PyGRB's plots and result files are left out.
"""

import json
import sys
import time

import bilby
import numpy as np
from PyGRB.backend.makemodels import create_model_from_key
from PyGRB.main.fitpulse import PulseFitter

CHANNEL_3 = 2


class Capture(PulseFitter):
    """Keeps the likelihood and priors that PyGRB would hand to its sampler."""

    def _run_bilby(self, likelihood, priors, *_):
        self.problem = likelihood, priors


def problem(key):
    fitter = Capture(
        3770,
        times=(-0.1, 1),
        datatype="tte",
        priors_pulse_start=-0.1,
        priors_pulse_end=0.6,
        priors_td_lo=0,
        priors_td_hi=0.5,
    )
    fitter.main_1_channel(CHANNEL_3, create_model_from_key(key))
    return fitter.problem


def time_likelihood(likelihood, draws):
    names = {"xi": "xi", "tau": "tau", "start": "start", "amplitude": "scale"}
    shared = {"delay": "time_delay", "echo_amplitude": "magnification_ratio"}

    def translated(name):
        kind, _, number = name.partition("_")
        return shared.get(name) or (f"{names[kind]}_{number}_c" if number else "background_c")

    draws = [{translated(name): value for name, value in draw.items()} for draw in draws]
    started = time.process_time()
    for draw in draws:
        likelihood.parameters.update(draw)
        likelihood.log_likelihood()
    return (time.process_time() - started) / len(draws)


def time_fit(likelihood, priors, n_live):
    np.random.seed(1)  # noqa: NPY002 (nestle draws from the global generator)
    started = time.process_time()
    result = bilby.run_sampler(likelihood, priors, sampler="nestle", nlive=n_live, save=False)
    return {"seconds": time.process_time() - started, "ln_z": result.log_evidence}


def main():
    answers, sys.stdout = sys.stdout, sys.stderr
    problems = {"lens": problem("FL"), "null": problem("FF")}
    for line in sys.stdin:
        job = json.loads(line)
        likelihood, priors = problems[job["model"]]
        if "draws" in job:
            answer = time_likelihood(likelihood, job["draws"])
        else:
            answer = time_fit(likelihood, priors, job["n_live"])
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
