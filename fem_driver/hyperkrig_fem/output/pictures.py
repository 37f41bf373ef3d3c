"""The pictures of a job: the deformed body, and force against displacement."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import basix
import numpy as np
from dolfinx import fem
from dolfinx import mesh as meshes

import hyperkrig as hk
from hyperkrig_fem.analysis.record import NamedVectors, Record
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.output import folder
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase


class _Style(TypedDict):
    array: Array
    cmap: str
    edgecolors: tuple[float, ...]
    linewidths: float


def draw(results: Path, case: Case, steps: list[Record], faces: list[tuple[Array, Array]]) -> None:
    """Draw both pictures into the results folder, given every rank's `outlines`."""
    body, curve = _figure(), _figure()
    _draw_body(body, case, steps, faces)
    _save(body, results / folder.BODY)
    _draw_curve(curve, *_curve_axes(case, steps))
    _save(curve, results / folder.CURVE)


def side_by_side(case: Case, steps: list[Record], faces: list[tuple[Array, Array]]) -> "Figure":
    """Return one figure with both pictures, given every rank's `outlines`."""
    from hyperkrig_fem.output.figure import NotebookFigure  # Matplotlib is slow to import.

    figure = NotebookFigure(figsize=(11, 4.4), layout="constrained")
    grid = figure.add_gridspec(1, 2)
    body, curve = (figure.add_subfigure(grid[i]) for i in range(2))
    _draw_body(body, case, steps, faces)
    _draw_curve(curve, *_curve_axes(case, steps))
    return figure


def outlines(u: fem.Function, values: Array) -> tuple[Array, Array]:
    """Return this rank's visible faces as deformed polygons (n, corners, gdim), and their cells' values."""
    mesh = u.function_space.mesh
    if mesh.topology.dim == 2:
        cells = on_cells.owned_cells(mesh)
        facets = np.zeros_like(cells)
    else:
        exterior = meshes.exterior_facet_indices(mesh.topology)
        pairs = fem.compute_integration_domains(
            fem.IntegralType.exterior_facet, mesh.topology, exterior
        )
        cells, facets = pairs.reshape(-1, 2).T
    polygons, colours = [], []
    for facet, vertices in enumerate(basix.topology(mesh.basix_cell())[2]):
        corners = basix.geometry(mesh.basix_cell())[vertices][
            [0, 1, 3, 2] if len(vertices) == 4 else [0, 1, 2]
        ]
        ring = np.stack([corners, (corners + np.roll(corners, -1, axis=0)) / 2], axis=1).reshape(
            -1, corners.shape[1]
        )
        own = cells[facets == facet]
        polygons.append(on_cells.positions(mesh, ring, own) + on_cells.values(u, ring, own))
        colours.append(values[own])
    return np.concatenate(polygons), np.concatenate(colours)


def _draw_body(
    figure: "FigureBase", case: Case, steps: list[Record], outlined: list[tuple[Array, Array]]
) -> None:
    from matplotlib.collections import PolyCollection
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    polygons, stress = map(np.concatenate, zip(*outlined, strict=True))
    title = f"{case.path.stem} at load factor {steps[-1]['load_factor']:.4g}"
    style: _Style = {
        "array": stress,
        "cmap": "viridis",
        "edgecolors": (0, 0, 0, 0.3),
        "linewidths": 0.3 * (len(stress) < 5000),
    }
    low, high = polygons.min(axis=(0, 1)), polygons.max(axis=(0, 1))
    if polygons.shape[2] == 2:
        axes = figure.add_subplot(aspect="equal")
        faces = axes.add_collection(PolyCollection(list(polygons), **style))
        axes.autoscale_view()
    else:
        axes = figure.add_subplot(
            projection="3d",
            zlabel="z",
            xlim=(low[0], high[0]),
            ylim=(low[1], high[1]),
            zlim=(low[2], high[2]),
        )
        faces = Poly3DCollection(polygons, **style)
        axes.add_collection3d(faces, autolim=False)
        axes.set_box_aspect(high - low, zoom=0.9)
        for name, length in zip("xyz", high - low, strict=True):
            axes.locator_params(name, nbins=max(1, round(6 * length / (high - low).max())))
    axes.set(xlabel="x", ylabel="y")
    axes.set_title(title, parse_math=False)
    figure.colorbar(faces, label="von Mises stress, cell mean", shrink=0.8)


class _CurveAxis(NamedTuple):
    """The values along one axis of the curve, with their standard deviations."""

    values: Array
    std: Array
    """It is NaN where a step has no error bars."""
    label: str


def _draw_curve(figure: "FigureBase", x: _CurveAxis, y: _CurveAxis) -> None:
    axes = figure.add_subplot()
    axes.plot(x.values, y.values, "o-", markersize=4 if len(x.values) < 50 else 2)
    dx, dy = (1.96 * np.nan_to_num(axis.std) for axis in (x, y))
    shares = [d.max() / (np.abs(axis.values).max() or 1) for d, axis in ((dx, x), (dy, y))]
    wider, label = (x, y)[int(np.argmax(shares))], "95 % band, from the material's uncertainty only"
    if max(shares) > 1e-4:
        if np.isnan(wider.std).any():
            axes.errorbar(x.values, y.values, dy, dx, "none", color="C0", label=label)
        elif not _is_monotonic((x if wider is y else y).values):
            spread = np.column_stack([dx, dy]) * [wider is x, wider is y]
            _draw_band_of_loop(axes, np.column_stack([x.values, y.values]), spread, label)
        elif wider is y:
            axes.fill_between(x.values, y.values - dy, y.values + dy, alpha=0.25, label=label)
        else:
            axes.fill_betweenx(y.values, x.values - dx, x.values + dx, alpha=0.25, label=label)
        axes.legend()
    axes.set_xlabel(x.label, parse_math=False)
    axes.set_ylabel(y.label, parse_math=False)
    axes.grid(alpha=0.3)


def _is_monotonic(values: Array) -> bool:
    return bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())


def _draw_band_of_loop(axes: "Axes", points: Array, spread: Array, label: str) -> None:
    """Draw a band step by step, in an opaque colour. As one polygon it would cancel where it overlaps."""
    from matplotlib.collections import PolyCollection

    low, high = points - spread, points + spread
    pieces = np.stack([low[:-1], low[1:], high[1:], high[:-1]], axis=1)
    axes.add_collection(PolyCollection(list(pieces), color="#c7ddec", zorder=1, label=label))
    axes.autoscale_view()


def _curve_axes(case: Case, steps: list[Record]) -> tuple[_CurveAxis, _CurveAxis]:
    """Choose the displacement and the force that the curve shows.

    The force is the reaction of the support or obstacle that moves, or else the sum of the loads.
    """

    def spread(each: list[NamedVectors | None], name: str | None, c: int) -> Array:
        return np.array([np.nan if std is None else std[name][c] if name else 0 for std in each])

    driven = [fix.name for fix in case.supports if any(f.source != 0 for f in fix.values.values())]
    driver = next(iter(driven + [o.name for o in case.obstacles if any(o.value)]), None)
    probe = case.until.probe if case.until else next(iter(steps[0]["probes"]), None)
    forces = np.array([s["reactions"][driver] if driver else s["applied_force"] for s in steps])
    moves = np.array([s["probes"][probe] if probe else s["largest_displacement"] for s in steps])
    i, reach = int(np.abs(forces).max(axis=0).argmax()), np.abs(moves).max(axis=0)
    j = i if reach[i] > 0.1 * reach.max() else int(reach.argmax())
    displacement = _CurveAxis(
        moves[:, j],
        spread([s.get("probes_std") for s in steps], probe, j),
        f"{'xyz'[j]} displacement " + (f"of {probe}" if probe else "(largest)"),
    )
    if case.control == "arc_length" and not driver:  # A pressure's sum grows with the area.
        loads = np.array([[s["load_factor"], s.get("load_factor_std", np.nan)] for s in steps])
        return displacement, _CurveAxis(loads[:, 0], loads[:, 1], "load factor")
    return displacement, _CurveAxis(
        forces[:, i],
        spread([s.get("reactions_std") for s in steps], driver, i),
        f"{'xyz'[i]} reaction on {driver}" if driver else f"{'xyz'[i]} force applied",
    )


def _figure() -> "Figure":
    from matplotlib.figure import Figure  # Slow to import, and only rank 0 draws.

    return Figure(figsize=(6.4, 4.8), layout="constrained")


def _save(figure: "Figure", path: Path) -> None:
    with hk.write_atomically(path) as file:
        figure.savefig(file, format="png", dpi=130, bbox_inches="tight")
