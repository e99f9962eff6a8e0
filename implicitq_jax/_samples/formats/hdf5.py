"""HDF5 files: those of emcee and Bilby, and netCDF as ArviZ writes it."""

from typing import Any

from ..._core import InputError, listing, optional
from ..fields import Fields
from ..objects import from_xarray
from .bilby import from_bilby_group, is_bilby_file
from .binary import MAX_EXPANSION
from .dead_birth import UNWEIGHTED
from .emcee import from_emcee_group, is_emcee_group
from .table import Options, Table
from .variables import table_of


def _small_enough(group: Any, where: str) -> Any:
    if sum(getattr(member, "nbytes", 0) for member in group.values()) > MAX_EXPANSION:
        remedy = "Thin the samples, or use .npy or Parquet."
        raise InputError(f"{where} holds more than the limit of 4 GB. {remedy}")
    return group


def _known_fields(path: str, where: str, group: str | None) -> Fields | None:
    """The samples in a file of a known producer."""
    h5py = optional("h5py", "files", "Reading HDF5")
    with h5py.File(path, "r") as file:
        groups = [name for name in file if isinstance(file[name], h5py.Group)]
        runs = [name for name in groups if is_emcee_group(file[name]) and group in (None, name)]
        if len(runs) > 1:
            raise InputError(f"{where} has the emcee runs {listing(runs)}. Pick one with --sheet.")
        if runs:
            return from_emcee_group(_small_enough(file[runs[0]], where))
        if is_bilby_file(file) and group in (None, "posterior"):
            return from_bilby_group(_small_enough(file["posterior"], where))
        if list(file) == ["points"] and "ncalls" in file.attrs:
            raise InputError(f"{where} holds UltraNest's raw points. {UNWEIGHTED}")
    return None


def _netcdf_fields(path: str, where: str, group: str | None) -> Fields:
    """The named `group`, or `posterior`, or else the root."""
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


def open_hdf5(path: str, where: str, options: Options) -> Table:
    """It is read into memory. `options.sheet` names a group."""
    fields = _known_fields(path, where, options.sheet)
    return table_of(fields or _netcdf_fields(path, where, options.sheet), where)
