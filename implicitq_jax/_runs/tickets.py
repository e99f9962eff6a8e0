"""Tickets: the numbers by which runs between the samples are asked for and told, in place of rows.

A ticket follows from the point, so it needs no record. It lies beyond every row, so indexing the
samples with it fails. It has 11 digits, which a spreadsheet still shows and saves in full.
"""

import zlib

import numpy as np

from .run import run_key
from .runs import Request

FIRST_TICKET = 10**10


def ticket(row: int, point: np.ndarray) -> int:
    """The `row` of a run at a sample, and the ticket of any other."""
    return int(row) if row >= 0 else FIRST_TICKET + zlib.crc32(run_key(point))


def with_tickets(asked: Request) -> Request:
    return asked._replace(rows=np.array(list(map(ticket, *asked)), np.int64))
