"""BATSE's tables as the fetcher reads them."""

from grbsearch.core.catalogue import catalogue_table
from grbsearch.instruments.batse.tables import TABLE_FILES, join_tables, parse_table


def parse_tables(texts):
    tables = {name: parse_table(name, texts[name]) for name in TABLE_FILES if name in texts}
    return catalogue_table(join_tables(tables))
