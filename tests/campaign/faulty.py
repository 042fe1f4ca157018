"""The `grbsearch` command, with a search that raises on trigger 2 in whichever process it runs."""

from grbsearch import cli
from grbsearch.campaign import screen_stage
from grbsearch.search.measure import measure


def faulty(burst, _, settings):
    if burst.trigger == 2:
        raise ArithmeticError("a made-up fault")
    return measure(burst, settings)


def main():
    screen_stage.measure_blind = faulty
    cli.main()
