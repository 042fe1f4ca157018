"""`python -m grbsearch`."""

from grbsearch.cli import main

main(prog_name="grbsearch")
