"""Measure ckmap's speed and memory, beside NumPy and, if it is installed, Sionna. Prints Markdown tables."""

import argparse
import os
import platform
import time

# The yardstick is one core's rate, and BLAS reads these when NumPy is imported.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[variable] = "1"
# A BLAS that is held to an older processor's kernels would flatter every figure.
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(variable, None)


def main() -> None:
    import carrier
    import compare_jobs
    import compare_kernels
    import grids
    import growth
    import latency
    import numpy as np
    from measure import Stopwatch, print_table
    from workload import PAPER, QUICK

    from ckmap.kernels import instruction_set

    sections = {
        "kernels": compare_kernels.kernels,
        "estimators": compare_jobs.estimators,
        "builders": compare_jobs.builders,
        "latency": latency.latency,
        "threads": latency.threads,
        "growth": growth.growth,
        "memory": growth.memory,
        "ports": grids.ports,
        "batches": grids.batches,
        "carrier": carrier.carrier,
        "team": carrier.team,
        "survey": carrier.survey,
        "width": carrier.width,
    }
    parser = argparse.ArgumentParser(prog="python bench/performance", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="run everything once at toy sizes, as a check")
    parser.add_argument("--only", nargs="+", choices=sections, default=sections, help="run these sections")
    arguments = parser.parse_args()

    start, stopwatch = time.perf_counter(), Stopwatch(arguments.quick)
    print(f"{instruction_set()} kernels, Python {platform.python_version()}, NumPy {np.__version__}")
    for name in arguments.only:
        print_table(name, sections[name](QUICK if arguments.quick else PAPER, stopwatch))
    low, median, high = np.percentile(stopwatch.rates or [stopwatch.rate()], [5, 50, 95]) / 1e9
    print(f"\nYardstick: median {median:.0f} GFLOP/s, 5th to 95th percentile {low:.0f} to {high:.0f}.")
    print(f"The run took {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
