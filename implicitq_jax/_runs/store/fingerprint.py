"""Telling whether a store was made for these samples."""

import hashlib
import json
from collections.abc import Iterable, Mapping

import numpy as np

from ..._core import indicators_of
from ..._samples import Source
from ..._samples.designs import JointSource
from ..runs import POLYNOMIAL, Plan
from .migrations.log_weights import has_moments_of

DESIGN = "design:"  # The fingerprint of a search for a design begins with this.


class Fingerprint:
    """A digest of the samples and weights as they were given, whatever batches they come in."""

    def __init__(self, source: Source) -> None:
        variables = ""
        if isinstance(source, JointSource):  # A store goes on under other bounds of the design.
            variables = f"{DESIGN}{json.dumps(source.design_names())}:"
            source = source.samples
        values = hashlib.sha256()
        weights = hashlib.sha256()
        logs = hashlib.sha256()
        self._source = source
        self._logs = False
        if indicators_of(source.names):
            values.update(json.dumps(source.names).encode())
        for block in source.blocks():
            values.update(np.ascontiguousarray(block.points, "<f8").data)
            weights.update(np.ascontiguousarray(block.given_weights(), "<f8").data)
            if block.log_unit:
                weights.update(repr(block.log_unit).encode())
            if block.logs is not None:
                logs.update(np.ascontiguousarray(block.logs, "<f8").data)
                self._logs = True
        self._values = f"{variables}{source.dimension}:{values.hexdigest()}"
        self._exponentiated = f"{self._values}:{weights.hexdigest()}"
        self.text = f"{self._values}:log:{logs.hexdigest()}" if self._logs else self._exponentiated

    def matches(self, meta: Mapping[str, str], plans: Iterable[Plan]) -> bool:
        """Whether a store with this `meta` table and these plans is for the same samples."""
        if meta["samples"] in (self.text, self._exponentiated):
            return True
        began_in_version_1 = meta.get("method") == POLYNOMIAL
        only_weights_differ = self._logs and meta["samples"].startswith(self._values)
        return began_in_version_1 and only_weights_differ and has_moments_of(self._source, plans)
