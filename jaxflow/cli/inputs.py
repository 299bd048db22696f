"""The options that settle how a table is read."""

import argparse
from typing import Any


def add_table_options(parser: argparse.ArgumentParser) -> None:
    for flag, meaning in {
        "--header": "whether a first row of numbers labels the table's columns",
        "--blocks": "whether blank lines and comments separate the table's realizations",
    }.items():
        parser.add_argument(flag, action=argparse.BooleanOptionalAction, help=meaning)


def table_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``read_chain`` that the user gave."""
    names = ("columns", "header", "blocks")
    return {name: value for name in names if (value := vars(options)[name]) is not None}
