"""The data-quality section that runs and settlements store."""

import datetime as dt

from pydantic import BaseModel


class LeftOut(BaseModel, frozen=True):
    """The hours that one check left out of one input, summed over `ids` meters or stations.

    `example` is the id with the most. It is "*" for a fault of the whole meter feed, whose hours count once.
    """

    input: str
    check: str
    ids: int
    hours: int
    start: dt.datetime
    end: dt.datetime
    example: str
