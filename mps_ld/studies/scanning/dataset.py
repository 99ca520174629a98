"""From a scan's points to an xarray Dataset and a table."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from mpo_builders.tables import Array

from ... import __version__
from ...io.folder import ScanFolder
from ...io.hdf5 import Tree
from ...io.places import Places
from ...io.solutions import solution_from_tree
from ...runtime.machine import require_memory
from ..curves import FIT, NOT_COMPUTED, OF_A_CURVE, TRANSITION
from ..scaling import power_law
from .point import COUNTS, ONLY_INFINITE, SCALARS, merit

if TYPE_CHECKING:
    from xarray import Dataset

_IS_COUNT = "is_count"
_ALONG = {
    "density_profile": "site",
    "activity_profile": "site",
    "entanglement_profile": "bond",
    "levels": "level",
    "level_errors": "level",
    "level_frequencies": "level",
    "level_momenta": "level",
    "level_parities": "level",
}
_OPTIONAL = ("gap", "susceptibility", "susceptibility_error", *ONLY_INFINITE)
_OPTIONS = ("method", "rtol", "atol", "max_bond", "max_sweeps", "seed")


def to_dataset(points: Iterable[Tree], transitions: Iterable[Tree] = (), is_on_grid: bool = False) -> Dataset:
    """One dimension for L, for s, and for whatever else varies. A point that is absent or failed is NaN.

    `is_on_grid`: the susceptibility is the slope on the grid, even where a point holds the true one.
    """
    import xarray

    # A folder can hold one point twice, at values that differ by rounding. The better one counts.
    given = [(json.loads(point["place"]), point) for point in points]
    known = Places(place for place, _ in given)
    distinct = dict.fromkeys(known.identity(place) for place, _ in given)
    ranked = sorted(given, key=lambda pair: merit(pair[1]))
    best = {known.identity(place): (known.tidied(place), point) for place, point in ranked}
    places = [best[identity][0] for identity in distinct]
    points = [_with_psi_per_site(*best[identity]) for identity in distinct]
    transitions = list(transitions)
    extras = [name for name in _OPTIONAL if any(name in point for point in points)]
    extras = [name for name in extras if not (is_on_grid and name.startswith("susceptibility"))]
    columns = _columns(places, [*extras, *(OF_A_CURVE if transitions else ())])
    dims = _dimensions(columns)
    grids = {name: np.unique(columns[name], return_inverse=True) for name in dims}
    shape, index = tuple(len(grids[name][0]) for name in dims), tuple(grids[name][1] for name in dims)
    longest = columns["L"].max(initial=0, where=np.isfinite(columns["L"]))
    require_memory(24.0 * math.prod(shape) * (10 + longest), "This scan's Dataset", "Split the scan.")

    def spread(values: list[Any], blank: Any) -> tuple[list[str], Array]:
        needs_objects = isinstance(blank, str | None) or _has_long_integer(values)
        array = np.full(shape, blank, dtype=object if needs_objects else None)
        array[index] = [blank if value is None else value for value in values]
        return dims, array

    blanks: Tree = dict.fromkeys((*SCALARS, "seconds", *extras), np.nan)
    blanks |= {"converged": False, "status": NOT_COMPUTED, "phase": ""}
    variables = {name: spread([point.get(name) for point in points], blank) for name, blank in blanks.items()}
    coordinates: Tree = {name: grids[name][0] for name in dims}
    for name, along in _ALONG.items():
        if any(name in point for point in points):
            array = np.full((*shape, max(len(point.get(name, ())) for point in points)), np.nan)
            for place, point in zip(zip(*index, strict=True), points, strict=True):
                array[place][: len(point.get(name, ()))] = point.get(name, ())
            variables[name], coordinates[along] = ([*dims, along], array), np.arange(array.shape[-1])
    if any("solution" in point for point in points):
        solutions = [solution_from_tree(point["solution"]) if "solution" in point else None for point in points]
        variables["solution"] = spread(solutions, None)
    slopes = np.apply_along_axis(_slope, -1, -variables["activity"][1], coordinates["s"])
    true = variables.get("susceptibility", (dims, slopes))[1]
    variables["susceptibility"] = dims, np.where(np.isnan(true), slopes, true)
    if transitions:
        of_curve = {known.identity(json.loads(record["place"]) | {"s": None}): record for record in transitions}
        records = [of_curve.get(known.identity(place | {"s": None}), {}) for place in places]
        variables |= _transition_variables(records, dims[:-1], shape[:-1], index[:-1], coordinates["L"])
    for name, column in columns.items():
        if name not in dims:
            blank = "" if column.dtype.kind == "U" else np.nan
            kind = {_IS_COUNT: 1} if column.dtype.kind == "i" else {}
            coordinates[name] = column[0] if len(set(column)) == 1 else (*spread(column.tolist(), blank), kind)
    attributes: Tree = {"package_version": __version__}
    for name in _OPTIONS:
        if (
            len(values := {point["options"].get(name) for point in points if "psi" in point}) == 1
            and None not in values
        ):
            attributes[name] = values.pop()
    return xarray.Dataset(variables, coordinates, attributes)


def _with_psi_per_site(place: Tree, point: Tree) -> Tree:
    """Release 0.1.0 did not store it."""
    return {"psi_per_site": point["psi"] / place["L"]} | point if "psi" in point else point


def _transition_variables(
    records: list[Tree], dims: list[str], shape: tuple[int, ...], index: tuple[Array, ...], lengths: Array
) -> Tree:
    """The transition of each point's curve, and the fit along L, which is the last dimension."""
    variables: Tree = {}
    for name, (key, blank) in TRANSITION.items():
        array = np.full(shape, blank, dtype=object if isinstance(blank, str) else None)
        array[index] = [record.get(key, blank) for record in records]
        variables[name] = dims, array
    s_c, errors = (variables[name][1].reshape(-1, len(lengths)) for name in ("s_c", "s_c_error"))
    fits = np.array([power_law(np.column_stack([lengths, *own])) for own in zip(s_c, errors, strict=True)])
    return variables | {name: (dims[:-1], fit.reshape(shape[:-1])) for name, fit in zip(FIT, fits.T, strict=True)}


def folder_dataset(folder: ScanFolder, with_states: bool) -> Dataset:
    """All finished points of a folder."""
    folder.header()
    points = folder.points(with_states)
    if not points:
        raise ValueError(f"The scan in {folder.path} has no finished point yet. Run it again to resume.")
    return to_dataset(points.values(), folder.transitions())


def _columns(places: list[Tree], taken: list[str]) -> dict[str, Array]:
    """Each coordinate over all points."""
    columns = {}
    for name in dict.fromkeys(name for place in places for name in place):
        values = [place.get(name) for place in places]
        numeric = all(isinstance(value, int | float) for value in values)
        # A parameter may not shadow a result.
        is_taken = name in (*SCALARS, *_ALONG, *_ALONG.values(), "phase", "status", "gap", *taken)
        label = f"model_{name}" if is_taken else name
        columns[label] = np.array(values if numeric else ["" if value is None else str(value) for value in values])
        if numeric and columns[label].dtype.kind == "f" and _has_long_integer(values):
            columns[label] = np.array(values, object)
    return columns


def _has_long_integer(values: list[Any]) -> bool:
    """Whether a float would round one of them."""
    return any(isinstance(value, int) and abs(value) > 2**sys.float_info.mant_dig for value in values)


def _dimensions(columns: dict[str, Array]) -> list[str]:
    """The fewest coordinates that tell the points apart. One that follows from others is left out."""

    def distinct(names: list[str]) -> int:
        return len(set(zip(*(columns[name].tolist() for name in (*names, "L", "s")), strict=True)))

    varying = [name for name in columns if name not in ("L", "s")]
    everything = distinct(varying)
    for name in reversed(varying):
        if distinct(rest := [other for other in varying if other != name]) == everything:
            varying = rest
    return [*varying, "L", "s"]


def _slope(values: Array, s: Array) -> Array:
    known, slope = np.isfinite(values), np.full(len(s), np.nan)
    if known.sum() > 1:
        slope[known] = np.gradient(values[known], s[known])
    return slope


def table_rows(dataset: Dataset) -> list[dict[str, Any]]:
    """One row for each point that was tried, with every coordinate and scalar."""
    scalars = dataset.drop_dims(set(_ALONG.values()), errors="ignore").drop_vars("solution", errors="ignore")
    scalars = scalars.drop_vars([name for name, values in scalars.data_vars.items() if "s" not in values.dims])
    frame = scalars.to_dataframe().reset_index()
    leading = [name for name in ("model", "L", "s") if name in frame]
    rest = [name for name in (*scalars.coords, *scalars.data_vars) if name not in leading]
    rows = frame.loc[frame["status"] != NOT_COMPUTED, leading + rest].to_dict("records")
    # A Dataset holds counts as floats, so that an absent one can be NaN.
    counts = [name for name in leading + rest if name in (*COUNTS, "L") or dataset[name].attrs.get(_IS_COUNT)]
    return [row | {name: int(row[name]) for name in counts if math.isfinite(row[name])} for row in rows]
