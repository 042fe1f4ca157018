"""The `cluster` section of a campaign."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from grbsearch.core.settings import Section


class ClusterSettings(Section):
    """Where the work runs. Nothing here changes a result."""

    address: str | None = None
    """A running Ray to join, such as `auto`. By default `RAY_ADDRESS`, or else a private Ray."""
    cpus: PositiveInt | None = None
    """CPUs of the private Ray. By default, all."""
    task_timeout: PositiveFloat = 7200.0
    """Seconds after which one fit or other task is stopped and tried again."""
    task_retries: NonNegativeInt = 2
    """Further tries of a task that crashed or timed out, before its burst is marked failed."""
