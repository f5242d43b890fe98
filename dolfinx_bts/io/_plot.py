"""A picture of the deformed solid and its fibers."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from dolfinx_bts._files import replacing
from dolfinx_bts._parallel import on_all_ranks
from dolfinx_bts._types import Floats
from dolfinx_bts.io._fiber_grid import FiberGrid
from dolfinx_bts.io._output import named_fields, system_of
from dolfinx_bts.io._solid_grid import SolidGrid
from dolfinx_bts.io._vtk_files import Grid
from dolfinx_bts.model._checks import finite_number, point, positive_number, whole_number
from dolfinx_bts.solve._problem import Problem

_VIEWS = {"iso": (1.0, -1.3, 0.9), "x": (1, 0, 0), "y": (0, -1, 0), "z": (0, 0, 1)}
_INK, _SOLID, _FIBER = "#2b3440", "#9fb4c9", "#d9772b"
# Compression and tension, through a grey that still shows on white.
_SIGNED = ["#14418f", "#3f8fd8", "#b9bcc2", "#f08a3c", "#b3121b"]
# As shares of the picture's width: the strip for the colour bars, and the margin.
_STRIP, _MARGIN = 0.085, 0.035


def _pyvista() -> Any:
    try:
        import pyvista
    except ImportError as error:
        raise ImportError("plot needs PyVista: pip install 'dolfinx_bts[plot]'.") from error
    return pyvista


def _camera_axes(view: str | npt.ArrayLike, up: npt.ArrayLike | None) -> Floats:
    """Rows: to the right, upwards, and towards the viewer."""
    if isinstance(view, str) and view not in _VIEWS:
        raise ValueError(f"Unknown view {view!r}. Use one of {list(_VIEWS)}, or a direction.")
    towards = point(_VIEWS[view] if isinstance(view, str) else view, "plot: view")
    if up is None:
        up = (0, 0, 1) if towards[:2].any() else (0, 1, 0)
    right = np.cross(point(up, "plot: up"), towards)
    if not right.any():
        raise ValueError("plot: `view` and `up` must be two different directions.")
    axes = np.array([right, np.cross(towards, right), towards])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _scalars(values: Floats) -> Floats:
    return np.linalg.norm(values, axis=1) if values.ndim > 1 else values.astype(float)


class _Scene:
    """Draws grids, centered and of size one: graphics cards work in single precision."""

    def __init__(self, plotter: Any, grids: list[Grid], scale: float, width: int) -> None:
        self._pv, self._plotter, self._scale, self._width = _pyvista(), plotter, scale, width
        self._center, self._size = np.zeros(3), 1.0
        points = np.concatenate([self._deformed(grid) for grid in grids])
        self._center, self._size = points.mean(axis=0), float(np.ptp(points, axis=0).max())
        self._drawn: list[Floats] = []
        self._bars: list[tuple[str, Any]] = []

    def _deformed(self, grid: Grid) -> Floats:
        moved = grid.points - self._center + self._scale * grid.point_data["displacement"]
        return moved / self._size

    def _add(self, mesh: Any, title: str | None, plain: str, ramp: str, **style: Any) -> None:
        """Draw a surface, coloured by its array ``shown`` if that has a title."""
        self._drawn.append(mesh.points)
        if title is None:
            self._plotter.add_mesh(mesh, color=plain, **style)
            return
        values = mesh["shown"][np.isfinite(mesh["shown"])]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
        largest, colors = max(-low, high), ramp
        if min(-low, high) > 0.1 * largest:
            low, high, colors = -largest, largest, _SIGNED  # type: ignore[assignment]
        elif high - low <= 1e-6 * largest:  # Round-off is no pattern.
            low, high = (min(low, 0), max(high, 0)) if largest else (0, 1)
        actor = self._plotter.add_mesh(
            mesh, scalars="shown", cmap=colors, clim=(low, high), show_scalar_bar=False, **style
        )
        self._bars.append((title.replace("_", " "), actor.mapper))

    def add_solid(self, grid: Grid, name: str | None, opacity: float, edges: bool) -> None:
        cells = grid.connectivity.reshape(len(grid.offsets) - 1, -1).astype(np.int64)
        mesh = self._pv.UnstructuredGrid(
            np.insert(cells, 0, cells.shape[1], axis=1).ravel(),
            np.full(len(cells), grid.cell_type, dtype=np.uint8),
            self._deformed(grid),
        )
        if name in grid.cell_data:
            mesh.cell_data["shown"] = _scalars(grid.cell_data[name])
        elif name is not None:
            mesh.point_data["shown"] = _scalars(grid.point_data[name])
        mesh.cell_data["cell"] = np.arange(len(cells))
        surface = _surface(mesh, 1 if len(cells) > 20_000 else 2)
        light = {
            "ambient": 0.35,
            "diffuse": 0.65,
            "smooth_shading": True,
            "split_sharp_edges": True,
        }
        self._add(surface, name, _SOLID, "viridis", opacity=opacity, **light)
        only = {"non_manifold_edges": False, "manifold_edges": False}
        lines = [(surface.extract_feature_edges(50, **only), 1.0, 0.85)]
        if edges:
            lines.append((_cell_borders(self._pv, surface), 0.6, 0.06 + 0.2 * opacity))
        for line, thickness, strength in lines:
            if line.n_cells:
                self._plotter.add_mesh(
                    line,
                    color=_INK,
                    line_width=thickness * self._width / 500,
                    opacity=strength,
                    lighting=False,
                )

    def add_fibers(self, grid: Grid, name: str | None, radius_scale: float) -> None:
        counts = np.diff(grid.offsets)
        lines = np.insert(grid.connectivity, grid.offsets[:-1], counts)
        mesh = self._pv.PolyData(self._deformed(grid), lines=lines)
        results = {**grid.point_data, "fiber": grid.cell_data["fiber"].repeat(counts)}
        if name is not None:
            if name not in results:
                raise ValueError(f"Unknown color {name!r}. Use one of {list(results)}, or None.")
            mesh.point_data["shown"] = _scalars(results[name])
        # A fiber is never drawn thinner than about two pixels.
        radii = np.maximum(radius_scale * results["radius"] / self._size, 1 / self._width)
        mesh.point_data["radius"] = radii
        sides = 16 if len(radii) < 100_000 else 6
        tubes = mesh.tube(scalars="radius", absolute=True, n_sides=sides, capping=True)
        light = {"ambient": 0.3, "diffuse": 0.75, "specular": 0.25, "specular_power": 25}
        self._add(tubes, name, _FIBER, "plasma", interpolation="phong", **light)

    def frame(self, axes: Floats) -> None:
        """Fit the picture's height and the camera to what is drawn, and add the colour bars."""
        seen = np.concatenate(self._drawn) @ axes.T
        low, high = seen.min(axis=0), seen.max(axis=0)
        # How much of the model the picture's width spans; tall models get wider margins.
        span = max(high[0] - low[0], (high[1] - low[1]) / 0.7, 1e-3) / (1 - 2 * _MARGIN)
        strip = _STRIP * bool(self._bars)
        height = (high[1] - low[1]) / span + 2 * _MARGIN + strip
        focus = (0.5 * (low + high) - [0, 0.5 * strip * span, 0]) @ axes
        plotter = self._plotter
        plotter.window_size = [self._width, round(self._width * height)]
        plotter.enable_parallel_projection()
        plotter.camera_position = [focus + 5 * axes[2], focus, axes[1]]
        plotter.camera.parallel_scale = 0.5 * height * span
        plotter.reset_camera_clipping_range()
        for number, (title, mapper) in enumerate(self._bars):
            bar = plotter.add_scalar_bar(
                title + " " * number,  # PyVista merges bars of the same title.
                mapper=mapper,
                position_x=(number + 0.5) / len(self._bars) - 0.19,
                position_y=0.018 / height,
                width=0.38,
                height=0.045 / height,
                title_font_size=round(self._width / 58),
                label_font_size=round(self._width / 70),
                color=_INK,
                fmt="%.3g",
                n_labels=5,
                unconstrained_font_size=True,
            )
            bar.SetVerticalTitleSeparation(round(self._width / 200))


def _surface(mesh: Any, subdivisions: int) -> Any:
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    extract = vtkDataSetSurfaceFilter()
    extract.SetInputData(mesh)
    extract.SetNonlinearSubdivisionLevel(subdivisions)
    extract.Update()
    return _pyvista().wrap(extract.GetOutput()).clean(tolerance=1e-9)


def _cell_borders(pv: Any, surface: Any) -> Any:
    """The edges of a subdivided surface at which two cells of the mesh meet."""
    triangles = surface.triangulate()
    ends = np.sort(triangles.regular_faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    order = np.lexsort(ends.T)
    ends, cell = ends[order], triangles.cell_data["cell"].repeat(3)[order]
    between = (ends[1:] == ends[:-1]).all(axis=1) & (cell[1:] != cell[:-1])
    return pv.PolyData(triangles.points, lines=np.insert(ends[1:][between], 0, 2, axis=1).ravel())


def _check_target(path: Path | None, plotter: Any) -> None:
    if path is not None and path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise ValueError(f"plot cannot write {path}. Give a name that ends in .png or .jpg.")
    display = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if not (display or plotter.off_screen or plotter.notebook):
        raise RuntimeError("There is no display for a window. Pass path='picture.png' to plot.")


def plot(
    problem: Problem,
    *,
    path: str | os.PathLike[str] | None = None,
    color: str | None = "axial_force",
    field: Any = None,
    scale: float = 1.0,
    radius_scale: float = 1.0,
    opacity: float | None = None,
    edges: bool = True,
    view: str | npt.ArrayLike | None = None,
    up: npt.ArrayLike | None = None,
    width: int = 1400,
) -> None:
    """Draw the deformed solid, translucent, with the fibers as tubes.

    Collective; the first rank draws. It needs PyVista, from the extra ``plot``.

    Args:
        problem: Whose present state is drawn.
        path: A PNG file to write, which needs no display. Without it the picture opens in a
            window, or in the notebook.
        color: The result that colours the fibers: ``"axial_force"``, ``"shear_force"``,
            ``"torque"``, ``"bending_moment"``, ``"displacement"``, ``"rotation"``,
            ``"coupling_force"``, ``"coupling_moment"``, ``"radius"``, ``"fiber"``, or None.
        field: What colours the solid: ``"displacement"``, a Function, or ``{name: expression}``.
            Vectors and tensors, here and in ``color``, are shown by their norm.
        scale: The factor on the displacements.
        radius_scale: The factor on the fibers' radii.
        opacity: Of the solid, from 0 to 1. By default it is opaque only without fibers.
        edges: Whether the cells' edges are drawn on the solid's surface.
        view: The direction from the model to the viewer: a vector, ``"iso"``, ``"x"``, ``"y"``
            or ``"z"``. The default is ``"iso"``, or ``"z"`` for a plane mesh.
        up: The direction that points up in the picture; z by default, or y when looking along z.
        width: In pixels. The height follows from the model's outline.
    """
    solid, comm = system_of(problem, "plot").solid, problem.comm
    with on_all_ranks(comm):
        plane = solid is not None and solid.displacement.dim == 2
        axes = _camera_axes(("z" if plane else "iso") if view is None else view, up)
        scale, width = finite_number(scale, "plot: scale"), whole_number(width, "plot: width", 100)
        radius_scale = positive_number(radius_scale, "plot: radius_scale")
        name, fields = _chosen_field(field, solid is not None)
        if opacity is None:
            opacity = (0.45 if name else 0.25) if problem.fibers else 1.0
        if not 0 <= finite_number(opacity, "plot: opacity") <= 1:
            raise ValueError(f"plot: opacity must lie between 0 and 1, got {opacity}.")
    body = SolidGrid(solid.displacement, fields).sample() if solid else None
    fibers = FiberGrid(problem).sample() if problem.fibers else None
    with on_all_ranks(comm):
        if comm.rank > 0:
            return
        target = None if path is None else Path(path)
        hidden = {} if target is None else {"off_screen": True, "notebook": False}
        plotter = _pyvista().Plotter(**hidden)
        try:
            _check_target(target, plotter)
            scene = _Scene(plotter, [grid for grid in (body, fibers) if grid], scale, width)
            if fibers:
                scene.add_fibers(fibers, color, radius_scale)
            if body:
                scene.add_solid(body, name, opacity, edges)
            scene.frame(axes)
            plotter.set_background("white")
            plotter.enable_anti_aliasing("ssaa")
            if target is None:
                plotter.show()
            else:
                with replacing(target) as draft:
                    plotter.screenshot(draft, return_img=False)
        finally:
            if not plotter.notebook:  # A notebook goes on using it.
                plotter.close()


def _chosen_field(field: Any, has_solid: bool) -> tuple[str | None, Mapping[str, Any]]:
    """The name of what colours the solid, and the fields to evaluate for it."""
    if field is None:
        return None, {}
    if not has_solid:
        raise ValueError("plot: `field` colours the solid, and a BeamProblem has none.")
    if isinstance(field, str):
        if field != "displacement":
            raise ValueError(
                f"Unknown field {field!r}. Use 'displacement', a Function, or {{name: expression}}."
            )
        return field, {}
    fields = named_fields(field)
    if len(fields) != 1:
        raise ValueError(f"plot shows one field of the solid, but got {list(fields)}.")
    (name,) = fields
    # The blank keeps the name of the user's field apart from that of the displacement.
    return f"{name} ", {f"{name} ": fields[name]}
