"""What all stages share. In: a user's matrix and options. Out: `Entries`, and a `Run` with limits.

The compiler's settings, the random numbers and the cost model are here too.
"""

from .entries import Entries, Wide
from .jit import Flags, Floats, Ints, Seed, dot, kernel, step, unsigned
from .run import Run

__all__ = ["Entries", "Flags", "Floats", "Ints", "Run", "Seed", "Wide"]
__all__ += ["dot", "kernel", "step", "unsigned"]
