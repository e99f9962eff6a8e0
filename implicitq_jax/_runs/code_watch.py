"""Noticing that a model's code has changed since its runs were made."""

import json
from collections.abc import Mapping

from .._core import listing, warn
from .executors.model import Model
from .store.code import edited_parts
from .store.store import Store


class CodeWatch:
    """Holds a `model` against the digests in a store, whose keys there begin with `prefix`."""

    def __init__(self, model: Model, prefix: str = "") -> None:
        self._model = model
        self._prefix = prefix
        self._digests = model.digests()
        self._code = f"{prefix}code"
        self._reported = f"{prefix}reported"

    def check(self, store: Store, has_runs: bool, retry: bool) -> None:
        """Warn of an edit. A `retry` after that warning accepts it."""
        present = json.dumps(self._digests)
        stored = json.loads(store.meta.get(self._code, "{}"))
        edited = edited_parts(stored, self._digests)
        reported = store.meta.get(self._reported)
        known = reported and not edited_parts(json.loads(reported), self._digests)
        if self._code not in store.meta or not has_runs or (edited and retry and known):
            store.note({self._code: present, self._reported: ""})
        elif edited:
            store.note({self._reported: present})
            warn(
                f"The {self._prefix}model has changed since the runs in {store.path} were made, in "
                f"{listing(edited, 4)}. They are used all the same. If its outputs have changed, "
                "name a new store; if not, retry=True or --retry accepts the change."
            )
        elif self._model.watches_new_parts and self._digests.keys() - stored.keys():
            store.note({self._code: json.dumps(self._digests | stored)})

    def steady(self, meta: Mapping[str, str]) -> dict[str, str]:
        """The entries of `meta` that hold digests, without the parts that the runs have changed.

        It reads the model's files again.
        """
        volatile = edited_parts(self._digests, self._model.digests())
        entries = {self._code: json.dumps(self._digests)} | dict(meta)
        steady = {}
        for key in self._code, self._reported:
            digests = json.loads(entries.get(key) or "{}")
            if digests:
                steady[key] = json.dumps({k: v for k, v in digests.items() if k not in volatile})
        return steady
