"""A model's options, checked, and the schedule that follows from them.

Every schedule counts readings, so that results never depend on how they are cut into calls.
"""

import math
import numbers
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

from .limits import MAX_STATES

FIRST_FIT = 64
#: The first search is on so many readings, and the rest are its first block.
FIRST_SEARCH = 56
#: The window holds enough readings to show a handful of regimes, and few enough to refit quickly.
_WINDOW, _LEAST_WINDOW = 8192, 512
#: Longer blocks spread their overhead further; shorter ones notice a new regime sooner, and
#: converge in fewer readings. In a mature stream, blocks are twice this long.
_BLOCK, _MATURE = 1024, 131_072
#: A new texture surprises too little to be noticed, and has a state only after the next refit. So
#: in warm-up every block ends with one, and blocks are so many times shorter, down to this length.
_TEXTURE_HASTE, _SHORTEST_BLOCK = 4, 32
#: In youth, a re-solve costs as much as all else, so there is none between the first refits.
_YOUNG_GAP, _LONGEST_GAP = 128, 1_048_576


@dataclass(frozen=True)
class Options:
    n_states: int | None
    #: Whether the emissions are held fixed.
    given: bool
    refine: bool
    half_life: float | None
    resolve_every: int | None
    seed: int

    @classmethod
    def checked(
        cls,
        n_states: Any,
        given_states: int | None,
        refine: Any,
        half_life: Any,
        every: Any,
        seed: Any,
    ) -> Self:
        if n_states is not None and _whole("n_states", n_states, 1) > MAX_STATES:
            raise ValueError(f"{n_states} states are more than the limit of {MAX_STATES}")
        if given_states is not None:
            if n_states not in (None, given_states):
                raise ValueError(
                    f"n_states is {n_states}, but the emissions have {given_states} states"
                )
            n_states = given_states
        if half_life is not None and not (
            isinstance(half_life, numbers.Real) and float(half_life) > 0
        ):
            raise ValueError(f"half_life must be a positive number of readings, not {half_life!r}")
        if refine not in (True, False):
            raise ValueError(f"refine must be True or False, not {refine!r}")
        return _shared(
            None if n_states is None else int(n_states),
            given_states is not None,
            bool(refine),
            None if half_life in (None, math.inf) else float(half_life),
            None if every is None else _whole("resolve_every", every, 1),
            0 if seed is None else _whole("seed", seed, 0),
        )

    @cached_property
    def window(self) -> int:
        """The length of the warm-up, and of the stretch on which a challenger is fitted."""
        if self.half_life is None:
            return _WINDOW
        return max(_power_below(min(2 * self.half_life, _WINDOW)), _LEAST_WINDOW)

    def block(self, position: int) -> int:
        """The length of the block that begins at this position."""
        longest = _BLOCK if position < _MATURE else 2 * _BLOCK
        if self._moments_only:
            longest = _WINDOW
        if self.half_life is not None:
            longest = min(longest, max(_power_below(self.half_life / 4), 16))
        if position < self.window and self.given:
            return min(longest, _power_below(position))
        return min(longest, _power_below(position) // 4) if position < self.window else longest

    def block_end(self, position: int, textured: bool) -> int:
        """Where the block that begins at this position ends."""
        length = self.block(position)
        if textured and position < self.window and not self.given:
            length = min(max(length // _TEXTURE_HASTE, _SHORTEST_BLOCK), length)
        return (position // length + 1) * length

    @property
    def _moments_only(self) -> bool:
        return self.given and not self.refine

    def refits_at(self, position: int, textured: bool) -> bool:
        """Whether a block that ends here, during warm-up, ends with a fit from scratch."""
        if self._moments_only:
            return position in (FIRST_FIT, self.window)
        return position == _power_below(position) or (textured and not self.given)

    def next_resolve(self, position: int, age: int, n: int) -> int:
        """When the next re-solve is due, `age` readings after the states last changed."""
        gap = self.resolve_every
        if gap is None:
            half = _power_below(age) // 2
            gap = min(half, max(half // 4, _MATURE), _LONGEST_GAP)
            if self._moments_only:
                # The solves are a large part of this cheap mode's cost, and move its filter least.
                gap = max(min(4 ** ((age.bit_length() + 1) // 2), 2 * _MATURE), gap)
            gap = max(gap, self.block(position), min(_power_below(position), _YOUNG_GAP))
            if self.half_life is not None:
                gap = min(gap, self.block(position))
            # The program has n² unknowns, and its cost grows as their cube.
            gap = max(gap, min(_power_below(n**6 / 2048), _power_below(age)))
        return (position // gap + 1) * gap

    def fade(self, readings: float) -> float:
        """What is left of a reading's weight after so many more."""
        return 1.0 if self.half_life is None else max(0.5 ** (readings / self.half_life), 1e-12)


@lru_cache(maxsize=64)
def _shared(*fields: Any) -> Any:
    """The keys of a run all hold one object."""
    return Options(*fields)


def _power_below(value: float) -> int:
    return 1 << (int(value) >> 1).bit_length()


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
