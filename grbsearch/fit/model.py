"""Which pulses a light curve is fitted with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from grbsearch.core.errors import ConfigError

PULSE_PARAMETERS = {
    "fred": ("start", "amplitude", "tau", "xi"),
    "fredx": ("start", "amplitude", "tau", "xi", "gamma", "nu"),
}
RESIDUAL_PARAMETERS = tuple(
    f"residual_{name}" for name in ("time", "amplitude", "tau", "omega", "phase")
)
_WITH_RESIDUAL = "_sg"
SHAPES = (*PULSE_PARAMETERS, *(pulse + _WITH_RESIDUAL for pulse in PULSE_PARAMETERS))
MAX_PULSES = 4


@dataclass(frozen=True)
class Model:
    """A background and `n_pulses` pulses, all of which are repeated by an echo if `lensed`.

    A shape that ends in `_sg` has one sine-Gaussian residual for each pulse.
    """

    shape: str = "fred"
    n_pulses: int = 1
    lensed: bool = False
    background: Literal["constant", "linear"] = "constant"

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise ConfigError(f"unknown pulse shape {self.shape!r}: use {', '.join(SHAPES)}")
        if self.n_pulses not in range(1, MAX_PULSES + 1):
            raise ConfigError(f"a model has 1 to {MAX_PULSES} pulses, not {self.n_pulses}")
        if self.background not in ("constant", "linear"):
            raise ConfigError(f"unknown background {self.background!r}: use constant or linear")

    @property
    def pulse(self) -> str:
        """The shape without its residual."""
        return self.shape.removesuffix(_WITH_RESIDUAL)

    @property
    def n_residuals(self) -> int:
        return self.n_pulses if self.shape.endswith(_WITH_RESIDUAL) else 0

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """Parameter names by component: background, pulses, residuals, echo."""
        level = ("background", "slope") if self.background == "linear" else ("background",)
        groups: list[tuple[str, ...]] = [level]
        for names, count in (
            (PULSE_PARAMETERS[self.pulse], self.n_pulses),
            (RESIDUAL_PARAMETERS, self.n_residuals),
        ):
            groups += [tuple(f"{name}_{k + 1}" for name in names) for k in range(count)]
        if self.lensed:
            groups.append(("delay", "echo_amplitude"))
        return tuple(groups)

    @property
    def parameters(self) -> tuple[str, ...]:
        """Every parameter's name. Pulses and residuals are numbered from 1, in time order."""
        return tuple(name for group in self.groups for name in group)


def prior_name(parameter: str) -> str:
    """The field of `Priors` that a parameter uses: `tau` for `tau_2`."""
    return parameter.rstrip("0123456789").rstrip("_")


def time_to_peak(values: Mapping[str, Any], k: int) -> Any:
    """From the start of pulse `k`, given its parameters or samples of them."""
    tau, xi = values[f"tau_{k}"], values[f"xi_{k}"]
    gamma, nu = values.get(f"gamma_{k}", 1.0), values.get(f"nu_{k}", 1.0)
    return tau * np.exp((np.log(nu / gamma) + (nu - gamma) * np.log(xi)) / (gamma + nu))
