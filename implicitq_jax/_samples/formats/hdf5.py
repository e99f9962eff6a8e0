"""HDF5 files: those of emcee and Bilby, and netCDF. A sampler may still be writing to one."""

import os
from types import ModuleType
from typing import Any

from ..._core import InputError, listing, optional, warn
from ..fields import Fields
from ..objects import from_xarray
from .bilby import from_bilby_posterior
from .binary import MAX_EXPANSION
from .emcee import from_walkers
from .nested_sampling import UNWEIGHTED
from .table import Options, Table, table_of

ATTEMPTS = 5  # A read fails if it meets a half-written step, and the next may well not.


def _small_enough(group: Any, where: str) -> Any:
    if sum(getattr(member, "nbytes", 0) for member in group.values()) > MAX_EXPANSION:
        remedy = "Thin the samples, or use .npy or Parquet."
        raise InputError(f"{where} holds more than the limit of 4 GB. {remedy}")
    return group


def _is_emcee_run(group: Any) -> bool:
    return {"iteration", "nwalkers"} <= set(group.attrs) and "chain" in group


def _without_lock(h5py: ModuleType, path: str) -> Any:
    """The open file. A reader's lock would crash a sampler that reopens it for its next step."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking flag" not in str(error):
            raise
    return h5py.File(path, "r")  # This process has the file open already, with a lock.


def _table(h5py: ModuleType, path: str, where: str, group: str | None) -> Table:
    with _without_lock(h5py, path) as file:
        groups = [name for name in file if isinstance(file[name], h5py.Group)]
        runs = [name for name in groups if _is_emcee_run(file[name]) and group in (None, name)]
        if len(runs) > 1:
            raise InputError(f"{where} has the emcee runs {listing(runs)}. Pick one with --sheet.")
        if runs:
            run = _small_enough(file[runs[0]], where)
            # emcee allocates space for a whole run, and counts the steps that it has filled.
            return table_of(from_walkers(run["chain"][: int(run.attrs["iteration"])]), where)
        if "search_parameter_keys" in file and "posterior" in file and group in (None, "posterior"):
            posterior = _small_enough(file["posterior"], where)
            columns = {name: values[()] for name, values in posterior.items()}
            return table_of(from_bilby_posterior(columns, None), where)
        if list(file) == ["points"] and "ncalls" in file.attrs:
            raise InputError(f"{where} holds UltraNest's raw points. {UNWEIGHTED}")
    return table_of(_netcdf_fields(path, where, group), where)


def _netcdf_fields(path: str, where: str, group: str | None) -> Fields:
    """The variables of the named `group`, or of `posterior`, or else of the root."""
    optional("h5netcdf", "files", "Reading netCDF")
    xarray = optional("xarray", "files", "Reading netCDF")
    with xarray.open_datatree(path, engine="h5netcdf", phony_dims="access") as data:
        groups = [node.path[1:] for node in data.descendants if node.data_vars]
        if group in groups and group != "posterior":
            return from_xarray(data[group].to_dataset())
        if group in (None, *groups) and ("posterior" in groups or data.data_vars):
            return from_xarray(data)
    if not groups:
        raise InputError(f"{where} has no group with arrays. Check the file, and --sheet.")
    remedy = f"Pick one of {listing(groups)} with --sheet."
    raise InputError(f"{where} has no group {group or 'posterior'!r}. {remedy}")


def _version(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_mtime_ns, status.st_size


def _has_writer(h5py: ModuleType, path: str) -> bool:
    try:
        h5py.File(path, "r").close()
    except OSError as error:
        return isinstance(error, BlockingIOError) or "already open for write" in str(error)
    return False


def open_hdf5(path: str, where: str, options: Options) -> Table:
    """A file of emcee, Bilby or ArviZ is read into memory. `options.sheet` names a group."""
    h5py = optional("h5py", "files", "Reading HDF5")
    cause = f"{where} is still being written by another process"
    version = _version(path)
    for _ in range(ATTEMPTS):
        try:
            table = _table(h5py, path, where, options.sheet)
        except InputError:
            raise
        except (OSError, KeyError, RuntimeError, ValueError):
            if _version(path) == version and not _has_writer(h5py, path):
                raise
        else:
            if _version(path) != version:
                warn(f"{cause}, and is read as far as it goes. A store needs the same samples.")
            return table
    raise InputError(f"{cause}. Try again, or wait until that has ended.")
