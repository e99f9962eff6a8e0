"""Keeping the runs of a model safe: in its store, or in a new one if the study is cut short."""

import contextlib
import json
import secrets
import time
from collections.abc import Iterator
from functools import cached_property, partial

from .._core import InputError, PathLike
from .._samples import Source
from .code_watch import CodeWatch
from .executors.model import Model
from .record import Record
from .reuse.donor import Provenance
from .store.fallback import Changes, write_fallback
from .store.fingerprint import Fingerprint
from .store.store import STOCHASTIC, Store, new_meta


class Keeper:
    """Opens the record of a model, and sees that its runs outlive the process."""

    def __init__(self, model: Model, source: Source, store: PathLike | None) -> None:
        self._model = model
        self._watch = CodeWatch(model)
        if store is None:
            # The digest of the samples is taken now, since they may be what fails later.
            self.record = Record(source)
            self._meta = new_meta(source, Fingerprint(source), model.identity)
        else:
            self.record = Store(store, source, model.identity, model.accepts)
            self._meta = self.record.meta

    @contextlib.contextmanager
    def claimed(self, retry: bool) -> Iterator[None]:
        """Hold the store, with its runs read as this model reads them."""
        store = self.record
        if not isinstance(store, Store):
            store.look_through(self._model.view)
            yield
            return
        with store.exclusive():
            if store.meta["model"] != self._model.identity:
                self._reread(store, retry)
            store.adopt(self._model.view, retry)
            self._watch.check(store, store.runs.layout is not None, retry)
            yield

    def _reread(self, store: Store, retry: bool) -> None:
        reread = partial(self._model.reread, store.meta["model"])
        try:
            store.rewrite(self._model.identity, reread)
        except InputError as error:
            if store.runs.layout is not None:
                raise
            if not retry:
                remedy = "No run has succeeded, and --retry gives them up."
                raise InputError(f"{str(error).rstrip('.')}. {remedy}") from error
            store.forget_failures()
            store.rewrite(self._model.identity, reread)

    def provenance(self) -> Provenance:
        """That of the runs, for a study that reuses them from the result."""
        digests = json.loads(self._steady_code.get("code", "{}"))
        return Provenance(self._model.identity, digests)

    @cached_property
    def _steady_code(self) -> dict[str, str]:
        """It is made once, after the last run."""
        return self._watch.steady(self._meta)

    def secure(self, cut_short: bool) -> str:
        """Save what is not saved yet. Says what the user must know of where the runs are."""
        record = self.record
        if isinstance(record, Store):
            steady = self._steady_code
            if any(record.meta.get(key) != value for key, value in steady.items()):
                record.note(steady)
            return record.flush()
        runs = list(record.runs.kept().values())
        cheap = list(record.runs.cheap.told.values())
        paid = [*runs, *cheap] if record.runs.cheap.cost else runs
        if not cut_short or not any(run.paid_for() and not run.reused for run in paid):
            return ""
        name = f"implicitq-rescue-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}.db"
        meta = self._meta | record.meta | self._steady_code | {"view": record.runs.view.text()}
        meta |= {STOCHASTIC: "yes"} if record.runs.stochastic else {}
        changes = Changes([*runs, *cheap], record.runs.plans)
        path = write_fallback(".", name, meta, changes)
        if path is None:
            return "The runs could not be saved anywhere."
        count = f"The {len(runs)} runs are" if len(runs) > 1 else "The run is"
        count = f"The {len(runs)} runs, and {len(cheap)} of low fidelity, are" if cheap else count
        return f"{count} saved in {path} (name it as the store to resume)."
