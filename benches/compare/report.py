"""Figures go to standard output as Markdown, and progress to standard error."""

import sys
from statistics import quantiles


def progress(text: str) -> None:
    print(text, file=sys.stderr)


def megabytes(size: float) -> str:
    return f"{size / 2**20:,.1f}"


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:,.{1 if seconds < 0.1 else 0}f}"


def percentiles(values: list[float], *ranks: int) -> list[float]:
    if len(values) == 1:
        return values * len(ranks)
    cuts = quantiles(values, n=100, method="inclusive")
    return [cuts[rank - 1] for rank in ranks]


def print_table(
    headings: list[str], rows: list[list[str]], text_columns: int = 1
) -> None:
    """The columns after the first `text_columns` are set to the right."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    rule = [
        "-" * (width - 1) + ("-" if column < text_columns else ":")
        for column, width in enumerate(widths)
    ]
    for row in headings, rule, *rows:
        cells = (
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print(f"| {' | '.join(cells)} |")
