"""Group the visits that have no position into clusters of like ones, each of which becomes a cell."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ckmap.construction.grouping import Group, ports_of, visits_of
from ckmap.construction.sample import Reader, Survey, blocks_of, sample_of
from ckmap.construction.scheduling import Workers, in_order
from ckmap.construction.settings import BuildSettings
from ckmap.construction.units import in_single_precision
from ckmap.kernels.likeness import most_alike
from ckmap.kernels.signatures import Signatures
from ckmap.model import MapData, Recording
from ckmap.model.checks import IntArray
from ckmap.model.grid import CLUSTER_ROW
from ckmap.model.kmeans import Vectors, by_label, kmeans, nearest
from ckmap.model.map_data import next_cluster, table_of

_CLUSTER_VISITS = 5  # on average: more blur their paths, and fewer leave the weak ones unproven
_LARGEST_CLUSTER = 64  # which bounds the memory of building one
_HELD_VISITS = 4096  # whose signatures are in memory at once
_SAME_PATHS = 0.9  # signatures this alike gain nothing from being kept apart
_SAME_PLACE = 0.5**0.5  # the likeness of two signatures that have half of their power in common


class Clustering:
    """The clusters of one survey. They depend on its slots and the seed alone."""

    def __init__(self, survey: Survey, read: Reader, settings: BuildSettings, threads: int) -> None:
        self._survey, self._read, self._seed, self._threads = survey, read, settings.seed, threads
        self._signatures = Signatures(
            survey.array, survey.subcarrier_spacing, survey.subcarriers, settings.synchronize
        )

    def groups(self, visits: IntArray, earlier: MapData | None) -> list[Group]:
        """Return the clusters of `earlier` that visits resemble, and new ones for the other visits."""
        first_number = 0 if earlier is None else next_cluster(earlier)
        clusters: list[tuple[int, IntArray]] = []
        if earlier is not None and first_number:
            visits, rows = self._recognised(visits, earlier)
            for row, members in by_label(visits[rows >= 0], rows[rows >= 0]):
                number = int(earlier.cell_indices[row, 0])
                clusters.append((number, sample_of(members, _LARGEST_CLUSTER, self._seed)))
            visits = visits[rows < 0]
        fresh = sorted(self._split(visits), key=lambda members: members[0])
        clusters += enumerate(fresh, first_number)
        return [((number, CLUSTER_ROW), members) for number, members in clusters]

    def _split(self, visits: IntArray) -> Iterator[IntArray]:
        """Too many visits to hold are first divided roughly, by centres that a sample of them gives."""
        sampled, signatures = self._signatures_of(sample_of(visits, _HELD_VISITS, self._seed))
        if len(visits) <= _HELD_VISITS:
            centres = kmeans(signatures, -(-len(sampled) // _CLUSTER_VISITS), self._seed, _SAME_PATHS)
            for _, members in by_label(sampled, _labels(signatures, centres)):
                yield from _in_pieces(members, _LARGEST_CLUSTER)
            return
        count = min(2 * len(visits) // _HELD_VISITS + 1, _HELD_VISITS // _CLUSTER_VISITS)
        centres = kmeans(signatures, count, self._seed)
        del signatures
        labelled = [(kept, _labels(block, centres)) for kept, block in self._signature_blocks(visits)]
        for _, members in by_label(*_joined(labelled)):
            # A part that hardly shrinks holds visits that are all alike, which any cut serves.
            size = _HELD_VISITS if len(members) > 0.9 * len(visits) else len(members)
            for piece in _in_pieces(members, size):
                yield from self._split(piece)

    def _recognised(self, visits: IntArray, earlier: MapData) -> tuple[IntArray, IntArray]:
        """Return the sound visits, and for each the row of the cluster that it resembles, or -1."""
        found = []
        for piece in _in_pieces(visits, _HELD_VISITS):
            kept, signatures = self._signatures_of(piece)
            rows, likeness = most_alike(
                signatures, table_of(earlier), self._signatures, ~earlier.has_place, 1
            )
            found.append((kept, np.where(likeness > _SAME_PLACE, rows, -1)[:, 0]))
        return _joined(found)

    def _signatures_of(self, visits: IntArray) -> tuple[IntArray, Vectors]:
        """Return the visits that are sound and have a pilot, and their signatures."""
        is_kept = np.zeros(len(visits), bool)
        signatures, count = np.empty((len(visits), self._signatures.size), np.float32), 0
        for kept, block in self._signature_blocks(visits):
            is_kept[np.searchsorted(visits, kept)] = True
            signatures[count : (count := count + len(block))] = block
        return visits[is_kept], signatures[:count]

    def _signature_blocks(self, visits: IntArray) -> Iterator[tuple[IntArray, Vectors]]:
        ports = ports_of(self._survey.positions)

        def describe(block: tuple[IntArray, Recording]) -> tuple[IntArray, Vectors]:
            slots, recording = block
            received, pilots = (in_single_precision(s)[0] for s in (recording.received, recording.pilots))
            if not recording.is_grid:
                received, pilots = received[:, np.newaxis], pilots[:, np.newaxis, np.newaxis]
            numbers = visits_of(slots, ports)
            wanted = (visits.take(np.searchsorted(visits, numbers), mode="clip") == numbers) & pilots.any(
                (2, 3)
            )
            return numbers[wanted], self._signatures.of_slots(received, pilots, recording.symbol_times)[
                wanted
            ]

        # Sending a slot to another machine would cost more than its signature does.
        with Workers(self._threads, None) as workers:
            blocks = blocks_of(self._survey, self._read, np.unique(visits // ports))
            submissions = ((number, workers.submit(describe, block)) for number, block in enumerate(blocks))
            with closing(workers.as_completed(submissions)) as completed:
                yield from in_order((number, future.result()) for number, future in completed)


def _labels(signatures: Vectors, centres: Vectors) -> IntArray:
    """Visits in which nothing stands out get -1. Together they may still show a weak user's paths."""
    if not len(centres):
        return np.full(len(signatures), -1)
    return np.where(signatures.any(axis=1), nearest(signatures, centres), -1)


def _in_pieces(visits: IntArray, largest: int) -> list[IntArray]:
    return np.array_split(visits, -(-len(visits) // largest))


def _joined(parts: list[tuple[IntArray, IntArray]]) -> tuple[IntArray, IntArray]:
    visits, labels = np.concatenate([np.empty((2, 0), np.int64), *parts], axis=1)
    return visits, labels
