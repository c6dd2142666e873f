"""Estimate a recording block by block. A slot that the estimator refuses costs that slot alone."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ckmap.channel_map import ChannelMap
from ckmap.estimation import ChannelEstimator
from ckmap.io.recording_blocks import read_blocks
from ckmap.io.recording_reader import RecordingReader
from ckmap.model import Estimates, GridEstimates, InputError, Recording, UnmappedPositionError
from ckmap.model.checks import ComplexArray, FloatArray
from ckmap.model.grid import centres_of, check_has_places

Result = Estimates | GridEstimates


def estimate_blocks(
    channel_map: ChannelMap, reader: RecordingReader, size: int, args: argparse.Namespace
) -> Iterator[tuple[Result, ComplexArray | None]]:
    """Yield the estimates of each `size` slots, and their true channels if the recording has them."""
    estimator = ChannelEstimator(
        channel_map,
        method=args.method,
        threads=args.threads,
        synchronize=args.synchronize,
        output_subcarriers=args.output_subcarriers,
        pilot_subcarriers=reader.subcarriers,
        covariance_rule=args.covariance_rule,
    )
    estimate, num_refused = partial(_estimate, estimator, args), 0
    somewhere = None if args.method == "auto" else _some_place(channel_map)
    for number, block in enumerate(read_blocks(reader, size, somewhere)):
        try:
            found = estimate(block)
        except UnmappedPositionError:
            raise
        except InputError:
            refusals = dict(_refusals(estimate, block))
            block = _silenced(block, list(refusals))
            found = estimate(block)  # fails again if an option is to blame
            for slot, reason in refusals.items():
                reader.notes.add(reader.path, [number * size + slot], f"skipped: {reason}")
            if (num_refused := num_refused + len(refusals)) == reader.num_slots:
                raise
        yield found, block.channels


def _some_place(channel_map: ChannelMap) -> FloatArray:
    """Any cell will do for a bad slot without a position, and gives the site's power as its error."""
    check_has_places(channel_map.cell_indices, "--method mmse-irc")
    return centres_of(channel_map.cell_indices[channel_map.has_place][:1].sum(axis=0), channel_map.cell_size)


def _estimate(estimator: ChannelEstimator, args: argparse.Namespace, block: Recording) -> Result:
    signals = block.received, block.pilots, block.positions
    listed = block.interferer_pilots if args.method == "auto" else None
    if not block.is_grid:
        return estimator.estimate(
            *signals,
            position_error=args.position_error,
            interferer_pilots=listed,
            return_covariance=args.covariance,
        )
    return estimator.estimate_grid(
        *signals,
        subcarriers=block.subcarriers,
        symbol_times=block.symbol_times,
        output_times=args.output_times,
        position_error=args.position_error,
        interferer_pilots=listed,
        return_covariance=args.covariance,
    )


def _refusals(estimate: Callable[[Recording], Result], block: Recording) -> Iterator[tuple[int, str]]:
    for slot in range(block.num_slots):
        try:
            estimate(block.select([slot]))
        except InputError as error:
            yield slot, str(error)


def _silenced(block: Recording, slots: list[int]) -> Recording:
    signals: dict[str, Any] = {}
    for name in ("received", "pilots", "interferer_pilots", "channels"):
        if (values := getattr(block, name)) is not None:
            signals[name] = np.array(values)
            signals[name][slots] = name == "pilots"
    return replace(block, **signals)
