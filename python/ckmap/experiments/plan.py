"""The paper's four figures, as panels of curves through points that are yet to be measured."""

from collections.abc import Iterator
from dataclasses import dataclass

from ckmap.experiments import methods
from ckmap.experiments.methods import OwnMethods
from ckmap.experiments.sweep import MapSetting, Point, Sweep

# The SINRs at which the paper builds its maps, for the middle two figures and for the last.
CLEAN_MAP_SINR_DB, COMPARISON_MAP_SINR_DB = 10.0, 0.0

_ACCURACY, _NMSE, _PATHS, _SINR = "Map accuracy (dB)", "NMSE (dB)", "Number of paths", "SINR (dB)"


@dataclass(frozen=True)
class Curve:
    """A line of a figure. Curves of one `family` share a colour, and a bound is dashed."""

    label: str
    family: str
    points: dict[float, Point]  # by abscissa
    is_bound: bool = False


@dataclass(frozen=True)
class Experiment:
    """A figure: its file name, its texts, and the curves of each panel by the panel's title."""

    name: str
    title: str
    x_label: str
    y_label: str
    panels: dict[str, list[Curve]]

    def points(self) -> Iterator[Point]:
        for curves in self.panels.values():
            for curve in curves:
                yield from curve.points.values()


def experiments(sweep: Sweep, own: OwnMethods) -> list[Experiment]:
    """All four, in the paper's order."""
    return [_map_accuracy(sweep, own), _path_count(sweep), _cell_size(sweep), _estimators(sweep, own)]


def accuracy_points(sweep: Sweep, setting: MapSetting) -> dict[float, Point]:
    """A builder's accuracy at each of the sweep's path counts."""
    return {count: Point(setting._replace(num_paths=count)) for count in sweep.path_counts}


def nmse_points(sweep: Sweep, setting: MapSetting, estimator: str | None) -> dict[float, Point]:
    """An estimator's NMSE at each of the sweep's SINRs. Without an estimator, the map's bound on it."""
    return {sinr: Point(setting, estimator, sinr) if estimator else Point(setting) for sinr in sweep.sinrs_db}


def map_setting(sweep: Sweep, builder: str | None, map_sinr_db: float, inr_db: float) -> MapSetting:
    """A map of the sweep's usual cell size and path count."""
    return MapSetting(builder, float(sweep.scenario.cell_size), sweep.num_paths, map_sinr_db, inr_db)


def _map_accuracy(sweep: Sweep, own: OwnMethods) -> Experiment:
    inr_db = sweep.inrs_db[0]
    panels = {
        f"SINR {sinr_db:g} dB": [
            Curve(builder, builder, accuracy_points(sweep, map_setting(sweep, builder, sinr_db, inr_db)))
            for builder in (*methods.BUILDERS, *own.builders)
        ]
        for sinr_db in sweep.map_sinrs_db
    }
    title = f"Cells of {sweep.scenario.cell_size:g} m, INR {inr_db:g} dB"
    return Experiment("1-map-accuracy", title, _PATHS, _ACCURACY, panels)


def _path_count(sweep: Sweep) -> Experiment:
    inr_db, panels = sweep.inrs_db[0], dict[str, list[Curve]]()
    for builder, estimator in (
        (methods.ALGORITHM_1, methods.MMSE_IRC),
        (methods.DEFAULT_BUILDER, methods.DEFAULT_ESTIMATOR),
    ):
        curves = panels[f"{estimator}; map: {builder}"] = []
        for count in sweep.path_counts:
            setting = map_setting(sweep, builder, CLEAN_MAP_SINR_DB, inr_db)._replace(num_paths=count)
            label = f"{count} paths"
            curves.append(Curve(label, label, nmse_points(sweep, setting, estimator)))
            curves.append(Curve(f"Bound, {label}", label, nmse_points(sweep, setting, None), is_bound=True))
    title = f"Cells of {sweep.scenario.cell_size:g} m, maps built at SINR {CLEAN_MAP_SINR_DB:g} dB"
    return Experiment("2-path-count", f"{title}, INR {inr_db:g} dB", _SINR, _NMSE, panels)


def _cell_size(sweep: Sweep) -> Experiment:
    inr_db, panels = sweep.inrs_db[0], dict[str, list[Curve]]()
    for builder in (methods.ALGORITHM_1, methods.DEFAULT_BUILDER):
        setting = map_setting(sweep, builder, CLEAN_MAP_SINR_DB, inr_db)
        panels[builder] = [
            Curve(
                f"Cells of {size:g} m", f"{size:g}", accuracy_points(sweep, setting._replace(cell_size=size))
            )
            for size in sweep.cell_sizes
        ]
    title = f"Maps built at SINR {CLEAN_MAP_SINR_DB:g} dB, INR {inr_db:g} dB"
    return Experiment("3-cell-size", title, _PATHS, _ACCURACY, panels)


def _estimators(sweep: Sweep, own: OwnMethods) -> Experiment:
    panels = {f"INR {inr_db:g} dB": list(_estimator_curves(sweep, own, inr_db)) for inr_db in sweep.inrs_db}
    title = f"Cells of {sweep.scenario.cell_size:g} m, maps of {sweep.num_paths} paths"
    return Experiment(
        "4-estimators", f"{title} built at SINR {COMPARISON_MAP_SINR_DB:g} dB", _SINR, _NMSE, panels
    )


def _estimator_curves(sweep: Sweep, own: OwnMethods, inr_db: float) -> Iterator[Curve]:
    def points(builder: str | None, estimator: str | None) -> dict[float, Point]:
        return nmse_points(sweep, map_setting(sweep, builder, COMPARISON_MAP_SINR_DB, inr_db), estimator)

    for builder in (*methods.BUILDERS, *own.builders):
        is_default = builder in (methods.DEFAULT_BUILDER, methods.BLIND_BUILDER)
        estimator = methods.DEFAULT_ESTIMATOR if is_default else methods.MMSE_IRC
        yield Curve(f"{estimator}; map: {builder}", builder, points(builder, estimator))
    bound = points(methods.ALGORITHM_1, None)
    yield Curve(f"Bound; map: {methods.ALGORITHM_1}", methods.ALGORITHM_1, bound, is_bound=True)
    for estimator in methods.MAP_FREE_ESTIMATORS:
        yield Curve(estimator, estimator, points(None, estimator), is_bound=estimator == methods.GENIE)
    for estimator in own.estimators:
        yield Curve(estimator, estimator, points(methods.DEFAULT_BUILDER, estimator))
