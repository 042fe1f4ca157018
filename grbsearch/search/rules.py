"""The rules that turn shape-free measurements into a verdict."""

from grbsearch.reduce.decision import Verdict
from grbsearch.screen.echo_tests import EchoTests
from grbsearch.search.settings import SearchSettings

Ruling = tuple[Verdict, str]

VERDICT_ORDER: tuple[Verdict, ...] = ("candidate", "inconclusive", "rejected")

_MOST_KNOTS_A_PULSE = 6
_FAINTEST_ECHO = 0.1
_SHAPE_FAULTS = {
    "width": "the two images differ in width or asymmetry",
    "evolution": "the two images differ in how their spectra evolve",
    "detail": "the second image is not a copy of the whole burst",
}


def objection(tests: EchoTests, settings: SearchSettings) -> Ruling | None:
    """What stands against the echo whatever its Bayes factor, the gravest first."""
    faults = [
        (tests.hardness_p, "the two images differ in hardness", "hardness"),
        (tests.shape_p, _SHAPE_FAULTS.get(tests.shape_fault, ""), "shape"),
    ]

    def failed(limit: float) -> str:
        return " and ".join(
            f"{text} ({name} test, {_p(p)})" for p, text, name in faults if p < limit
        )

    amplitude, error = tests.echo_amplitude, tests.echo_amplitude_err
    if reason := failed(settings.reject_p):
        return "rejected", reason
    if amplitude < _FAINTEST_ECHO:
        return "rejected", "at most a tenth of the first episode repeats in what follows"
    if amplitude - 3 * error > 1:
        return "rejected", "the second episode is the brighter, which a point mass cannot cause"
    if reason := failed(settings.doubt_p):
        return "inconclusive", reason
    return None


def judge(tests: EchoTests, ln_bf: float, against: str, settings: SearchSettings) -> Ruling:
    """The verdict on an echo whose Bayes factor over the null named `against` is `ln_bf`."""
    doubt, figure = objection(tests, settings), f"ln BF = {ln_bf:.1f}"
    if doubt is not None and doubt[0] == "rejected":
        return doubt
    if ln_bf < settings.open_ln_bf:
        reason = f"an echo is not clearly favoured over {against} ({figure})"
        return "rejected", reason + (f", and {doubt[1]}" if doubt else "")
    if _entangled(tests) and ln_bf < settings.decisive_ln_bf:
        verdict: Verdict = "rejected" if ln_bf < settings.candidate_ln_bf else "inconclusive"
        return verdict, (
            "the images would overlap so much that a pulse of the burst could mimic the echo, "
            f"and the evidence is not enough for that ({figure}, below {settings.decisive_ln_bf:g})"
        )
    if doubt is not None:
        return "inconclusive", f"an echo is favoured over {against} ({figure}), but {doubt[1]}"
    if ln_bf < settings.candidate_ln_bf:
        shortfall = f"{figure}, below {settings.candidate_ln_bf:g}"
        return "inconclusive", f"an echo is favoured over {against}, but not enough ({shortfall})"
    return "candidate", (
        f"an echo is strongly favoured over {against} ({figure}), "
        "and no test tells the two images apart"
    )


def judge_free_form(tests: EchoTests, settings: SearchSettings) -> Ruling:
    return judge(tests, tests.ln_bf, "a free-form light curve without one", settings)


def needs_pulse_fits(tests: EchoTests, settings: SearchSettings) -> bool:
    """Whether the answer is open, and the burst simple enough for a few pulses to settle it."""
    doubt = objection(tests, settings)
    return (
        (doubt is None or doubt[0] != "rejected")
        and not _entangled(tests)
        and 0 < tests.ln_bf < settings.decisive_ln_bf
        and tests.knots[0] <= _MOST_KNOTS_A_PULSE * settings.max_pulses
    )


def _entangled(tests: EchoTests) -> bool:
    """Whether the echo falls inside the first image's core, or under a brighter pulse."""
    return tests.separation < 1 or tests.own_share > 1


def _p(value: float) -> str:
    return f"p = {value:.1g}" if value > 1e-12 else "p < 1e-12"
