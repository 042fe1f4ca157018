"""The rules that turn measurements into a verdict and its reason."""

from math import isnan

from grbsearch.search.decision import Verdict
from grbsearch.search.echo_tests import EchoTests
from grbsearch.search.settings import SearchSettings

Ruling = tuple[Verdict, str]

VERDICT_ORDER: tuple[Verdict, ...] = ("candidate", "inconclusive", "rejected")

_FREE_FORM = "a free-form light curve without one"
_MOST_KNOTS_A_PULSE = 6
_FAINTEST_ECHO = 0.1
# On more of its own light than this, the first image's free tail can hide a mismatch.
_LOW_PEDESTAL = 0.3
# Tests this unfavourable are named in a reason, though they do not settle the verdict.
_NOTABLE_P = 0.05
# Evidence that is known to be hopeful must pass the threshold by this factor.
_MARGIN = 1.75
_SHAPE_FAULTS = {
    "width": "the two images differ in width or asymmetry",
    "evolution": "the two images differ in how their spectra evolve",
    "detail": "the second image is not a copy of the whole burst",
}


def veto(tests: EchoTests, settings: SearchSettings) -> Ruling | None:
    """What stands against the echo whatever its Bayes factor, the gravest first."""
    faults = [
        (tests.hardness_p, "the two images differ in hardness", "hardness"),
        (tests.shape_p, _SHAPE_FAULTS.get(tests.shape_fault, ""), "shape"),
    ]

    def failed(limit: float) -> str:
        return ", and ".join(
            f"{text} ({name} test, {_p(p)})" for p, text, name in faults if p < limit
        )

    if reason := failed(settings.reject_p):
        return "rejected", reason
    if tests.echo_amplitude < _FAINTEST_ECHO:
        return "rejected", "at most a tenth of the first episode repeats in what follows"
    if tests.echo_amplitude - 3 * tests.echo_amplitude_err > 1:
        return "rejected", "the second episode is the brighter, which a point mass cannot cause"
    if reason := failed(settings.doubt_p):
        return "inconclusive", reason
    if tests.joint_p < settings.doubt_p:
        return "inconclusive", f"the hardness and shape tests together object ({_p(tests.joint_p)})"
    if tests.echo_amplitude > 1:
        return "inconclusive", "the second episode seems the brighter, so no lens mass follows"
    # So close an echo only smooths the light curve, which alone can win a large Bayes factor.
    if _untested(tests) and tests.separation < 1:
        return "inconclusive", "the images overlap too much to be compared"
    if not tests.width_err <= settings.max_width_error:
        known = f"to {tests.width_err:.0%}" if tests.width_err < 1 else "hardly at all"
        return "inconclusive", (
            f"the second image is too faint or brief to tell from a similar pulse "
            f"(the widths are compared {known})"
        )
    return None


def required_ln_bf(tests: EchoTests, settings: SearchSettings) -> float:
    """The more the images overlap, the more easily the burst's own pulses mimic an echo."""
    if tests.separation < 1:
        return settings.decisive_ln_bf
    if tests.separation < 2 or tests.pedestal > _LOW_PEDESTAL or _untested(tests):
        return max(settings.overlap_ln_bf, settings.candidate_ln_bf)
    return settings.candidate_ln_bf


def judge_spline_fit(tests: EchoTests, settings: SearchSettings) -> Ruling:
    """The verdict by the free-form Bayes factor and the tests."""
    ruling = _judge(tests, tests.ln_bf, required_ln_bf(tests, settings), _FREE_FORM, settings)
    figure = f"ln BF = {tests.ln_bf:.1f} ± {tests.ln_bf_err:.1f}"
    if ruling[0] != "rejected" and tests.ln_bf < 2 * tests.ln_bf_err:
        return "rejected", f"the evidence for an echo is within its own scatter ({figure})"
    if ruling[0] == "candidate" and tests.ln_bf < 3 * tests.ln_bf_err:
        return "inconclusive", f"the evidence is too uncertain for so complex a burst ({figure})"
    return ruling


def judge_pulses(tests: EchoTests, ln_bf: float, null: str, settings: SearchSettings) -> Ruling:
    """The verdict when pulses that fit give `ln_bf` over the null described by `null`.

    The pulse priors are far wider than the pulses of one burst differ, so this Bayes factor
    is hopeful: it can always stop a candidate, but makes one alone only with a margin.
    """
    agreed = judge_spline_fit(tests, settings)[0] == "candidate"
    alone = _MARGIN * required_ln_bf(tests, settings)
    return _judge(tests, ln_bf, settings.candidate_ln_bf if agreed else alone, null, settings)


def most_pulses(tests: EchoTests, settings: SearchSettings) -> int:
    """The most pulses worth trying in a lens: 0 if the answer is closed or the burst too complex.

    Only an undecided burst earns more than one pulse, whose nulls cost ten times as much.
    """
    margin = tests.ln_bf - required_ln_bf(tests, settings)
    closed = tests.ln_bf < settings.open_ln_bf or margin > settings.candidate_ln_bf
    entangled = tests.separation < 1 or tests.pedestal > 1 or _untested(tests)
    if closed or entangled or veto(tests, settings) is not None:
        return 0
    height = min(settings.max_pulses, 1 if margin >= 0 else 2)
    return height if tests.knots[0] <= _MOST_KNOTS_A_PULSE * height else 0


def _judge(
    tests: EchoTests, ln_bf: float, required: float, null: str, settings: SearchSettings
) -> Ruling:
    doubt, figure = veto(tests, settings), f"ln BF = {ln_bf:.1f}"
    if doubt is not None and doubt[0] == "rejected":
        return doubt
    if not ln_bf >= settings.open_ln_bf:
        return "rejected", f"an echo is not clearly favoured over {null} ({figure})"
    if ln_bf < required and required_ln_bf(tests, settings) > settings.candidate_ln_bf:
        return "rejected" if ln_bf < settings.candidate_ln_bf else "inconclusive", (
            "the images would overlap so much that the burst's own pulses could mimic the echo "
            f"({figure}, where {required:.3g} is needed)"
        )
    if doubt is not None:
        return "inconclusive", f"an echo is favoured over {null} ({figure}), but {doubt[1]}"
    if ln_bf < required:
        return _short_of(required, ln_bf, null, tests)
    return "candidate", (
        f"an echo is strongly favoured over {null} ({figure}), and no test tells the images apart"
    )


def _short_of(bar: float, ln_bf: float, null: str, tests: EchoTests) -> Ruling:
    figure = f"ln BF = {ln_bf:.1f}, below {bar:.3g}"
    reason = f"an echo is favoured over {null}, but not enough ({figure})"
    if tests.joint_p < _NOTABLE_P:
        reason += f", and the hardness and shape tests count against it ({_p(tests.joint_p)})"
    return "inconclusive", reason


def _untested(tests: EchoTests) -> bool:
    return isnan(tests.shape_p) or (isnan(tests.hardness_p) and len(tests.channels) > 1)


def _p(value: float) -> str:
    return f"p = {value:.1g}" if value > 1e-12 else "p < 1e-12"
