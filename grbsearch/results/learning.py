"""Learn a prior file from the posteriors in a finished results folder."""

from collections import defaultdict
from collections.abc import Collection

from grbsearch.core.errors import ConfigError
from grbsearch.core.lightcurve import SUMMED
from grbsearch.core.urls import redact
from grbsearch.fit.model import Model
from grbsearch.fit.result import FitResult
from grbsearch.followup.hierarchy import Member, learn_priors
from grbsearch.followup.learned import PriorFile
from grbsearch.followup.sample import choose_count
from grbsearch.results.reader import Results

# For each burst, its model and file, or the reason why it cannot be used.
_Choices = dict[int, tuple[Model, str] | str]


def learn_from_results(url: str, exclude: Collection[int] = ()) -> PriorFile:
    """From the campaign's fair sample, or failing that from the search's own null fits.

    Candidates are left out, since an echo would pass for a very like pulse.
    """
    results = Results(url)
    settings = results.summary["config"].get("followup", {})
    fair = bool(settings.get("sample", {}).get("bursts"))
    if not fair and settings.get("learned", {}).get("decides"):
        raise ConfigError(
            f"the fits in {redact(url)} used learned priors already. "
            "Run it with followup.sample.bursts set, and learn from that sample."
        )
    choices = _sampled(results, settings["sample"]["shape"]) if fair else _searched(results)
    left_out = {burst["trigger"]: "it is a candidate" for burst in results.summary["candidates"]}
    choices |= {t: "it was excluded by name" for t in exclude if t in choices}
    choices |= {t: reason for t, reason in left_out.items() if t in choices}
    usable = {t: choice for t, choice in choices.items() if not isinstance(choice, str)}
    members = {
        t: Member.of_fit(results._decode(file, FitResult), model)
        for t, (model, file) in usable.items()
    }
    return learn_priors(members).model_copy(
        update={
            "campaign": results.summary["name"],
            "fair_sample": fair,
            "not_used": {t: choice for t, choice in choices.items() if isinstance(choice, str)},
        }
    )


def _sampled(results: Results, shape: str) -> _Choices:
    return {
        int(row["trigger"]): (Model(shape, int(row["n_pulses"])), str(row["file"]))
        if row["usable"]
        else str(row["reason"])
        for row in results.followup["sample"]
    }


def _searched(results: Results) -> _Choices:
    fits = defaultdict(dict)  # type: ignore[var-annotated]
    for row in results.evidences:
        if (row["channel"], row["shape"], row["lensed"]) == (SUMMED, "fred", False):
            fits[int(row["trigger"])][int(row["n_pulses"])] = row
    choices: _Choices = {}
    for trigger, rows in fits.items():
        count, obstacle = choose_count(
            {n: (row["ln_z"], row["gof_p"], row["reliable"]) for n, row in rows.items()}
        )
        choices[trigger] = obstacle or (Model("fred", count), str(rows[count]["file"]))
    return choices
