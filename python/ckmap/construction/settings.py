"""What a builder is told about one cell, besides its recording."""

from dataclasses import dataclass

from ckmap.model import InputError, checks, limits

METHODS = ("auto", "message-passing", "ici-unaware", "omp")
STARTS = ("greedy", "random")

_MAX_ITERATIONS = 100_000

# Options that only some methods have. The others refuse anything but the default.
_METHODS_WITH = {
    "synchronize": ("auto",),
    "iterations": ("message-passing", "ici-unaware"),
    "interferer_paths": ("message-passing", "ici-unaware"),
    "start": ("message-passing", "ici-unaware"),
}


@dataclass(frozen=True)
class BuildSettings:
    """Validated options of `build_map`, which documents them."""

    num_paths: int = 60
    method: str = "auto"
    synchronize: bool = False
    iterations: int = 40
    interferer_paths: int = 15
    start: str = "greedy"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.synchronize not in (False, True):
            raise InputError(f"synchronize: expected True or False, got {self.synchronize!r}")
        vars(self).update(
            num_paths=checks.positive_int(self.num_paths, "num_paths", limits.MAX_PATHS),
            method=checks.one_of(self.method, "method", METHODS),
            synchronize=bool(self.synchronize),
            iterations=checks.positive_int(self.iterations, "iterations", _MAX_ITERATIONS),
            interferer_paths=checks.positive_int(self.interferer_paths, "interferer_paths", limits.MAX_PATHS),
            start=checks.one_of(self.start, "start", STARTS),
            seed=checks.bounded_int(self.seed, "seed", 0),
        )
        for name, methods in _METHODS_WITH.items():
            value = getattr(self, name)
            if self.method not in methods and value != getattr(BuildSettings, name):
                expected = " or ".join(map(repr, methods))
                raise InputError(f"{name}={value!r}: expected method {expected}, got {self.method!r}")

    @property
    def uses_previous_paths(self) -> bool:
        """Whether the method can start from what an earlier map knows about a cell."""
        return self.method != "omp"
