"""Size limits. They are checked on shapes alone, so an oversized input is refused before it costs memory."""

from ckmap.model.errors import InputError

MAX_SUBCARRIERS = 32_768
MAX_SUBCARRIER_SPAN = 65_536  # highest index - lowest index + 1, which sizes the delay grids
MAX_SUBCARRIER_INDEX = 2**20  # in magnitude
MAX_ANTENNAS = 1_024
MAX_INTERFERERS = 64
MAX_PORTS = 64  # of one grid; 5G has up to 24
MAX_SYMBOLS = 280  # of one grid: a whole frame at 30 kHz
MAX_PATHS = 1_024
MAX_TIMING_OFFSET = 1e-6  # seconds by which a slot may be earlier or later than its cell
MAX_POSITION_ERROR = 1e9  # metres
MAX_SAMPLES = 2**30  # complex values of one signal held in memory: 8 GiB in single precision
MAX_SLOTS = 100_000_000  # of a streamed file, whose positions alone are held in memory
MAX_CELLS = 20_000_000
MAX_CELL_INDEX = 2**52  # beyond it, float64 positions cannot tell neighbouring cells apart


def check_limit(count: int, limit: int, name: str, what: str) -> None:
    """Refuse argument `name` if it has more than `limit` of `what`."""
    if count > limit:
        raise InputError(f"{name}: {count:,} {what} exceed the limit of {limit:,}")


def check_slot_size(num_subcarriers: int, num_antennas: int, name: str) -> None:
    """Refuse a signal whose single slot is too large."""
    check_limit(num_subcarriers, MAX_SUBCARRIERS, name, "subcarriers")
    check_limit(num_antennas, MAX_ANTENNAS, name, "antennas")


def check_signal_size(num_slots: int, num_subcarriers: int, num_antennas: int, name: str) -> None:
    """Refuse a [slot, subcarrier, antenna] signal that is too large to hold in memory."""
    check_slot_size(num_subcarriers, num_antennas, name)
    what = f"samples in memory ({num_slots:,} slots x {num_subcarriers} x {num_antennas})"
    check_limit(num_slots * num_subcarriers * num_antennas, MAX_SAMPLES, name, what)
