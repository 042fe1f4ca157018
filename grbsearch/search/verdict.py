"""Verdicts: labels on a burst's p-value."""

from dataclasses import dataclass, replace
from math import isnan

from grbsearch.search.decision import Decision, Verdict
from grbsearch.search.measure import Images, Measurement
from grbsearch.search.recipe import Recipe

_DIFFER_P = 1e-4
# Above this p-value the best lag is noise, and any repeat says more about the burst.
NOISE_P = 0.1


@dataclass(frozen=True)
class Judged:
    """A measured burst with its verdict, and the images that the verdict speaks of."""

    measurement: Measurement
    decision: Decision
    images: Images | None = None

    @property
    def is_open(self) -> bool:
        return self.decision.verdict in ("candidate", "inconclusive")


def judge(
    found: Measurement, p_value: float, upper: float, extrapolated: bool, recipe: Recipe
) -> Judged:
    if isnan(found.statistic):
        return Judged(found, Decision("no_data", found.screen.reason))
    verdict, images, reason = _label(found, p_value, recipe)
    decision = Decision(
        verdict,
        reason,
        ln_bf_free_form=found.statistic,
        statistic=found.statistic,
        p_value=p_value,
        p_value_upper=upper,
        p_extrapolated=extrapolated,
    )
    if images is None:
        return Judged(found, decision)
    margin = 0.2 * (images.first[1] - images.first[0]) + 2 * images.bin_width
    window = (images.first[0] - margin, images.first[1] + images.delay.value + margin)
    estimates = {
        name: getattr(images, name)
        for name in ("delay", "flux_ratio", "mass", "source", "bin_width")
    }
    return Judged(
        found, replace(decision, window=window, **estimates, **vars(images.tests)), images
    )


def _label(
    found: Measurement, p_value: float, recipe: Recipe
) -> tuple[Verdict, Images | None, str]:
    echo, repeat, search = found.echo, found.repeat, recipe.search
    if echo and p_value < recipe.significance.inconclusive_p:
        strong = p_value < recipe.significance.candidate_p
        reason = (
            f"it repeats exactly after {echo.delay.value:.3g} s, as "
            f"{'hardly any' if strong else 'few'} unlensed bursts seem to"
        )
        if echo.flare:
            reason += ", if the episode at {:.3g} to {:.3g} s is no part of it".format(*echo.flare)
        if veto := _differences(echo, search.reject_p):
            return "rejected", echo, f"{reason}, but {veto} (search.reject_p)"
        if veto := _differences(echo, search.doubt_p):
            return "inconclusive", echo, f"{reason}, but {veto} (search.doubt_p)"
        return "candidate" if strong else "inconclusive", echo, reason
    if repeat and (repeat.convincing or p_value > NOISE_P or not echo):
        place = f"its strongest repeat, after {repeat.delay.value:.3g} s,"
        if repeat.convincing and (veto := _differences(repeat, search.reject_p or _DIFFER_P)):
            return "rejected", repeat, f"{place} is no echo: {veto}"
        return "no_echo", repeat, f"{place} is no more like an echo than many in unlensed bursts"
    if echo:
        return (
            "no_echo",
            echo,
            f"its best lag, {echo.delay.value:.3g} s, is no more like an echo than many "
            "in unlensed bursts",
        )
    return "no_echo", None, found.screen.reason


def _differences(images: Images, limit: float | None) -> str:
    tests = {"shape": images.tests.shape_p, "hardness": images.tests.hardness_p}
    failed = [
        f"in {name} (p {f'= {p:.1g}' if p > 1e-12 else '< 1e-12'})"
        for name, p in tests.items()
        if p < (limit or 0)
    ]
    return f"the images differ {' and '.join(failed)}" if failed else ""
