"""What the wrappers share."""

from typing import Any

from ..emissions.shared.base import Emissions
from ..model import HMM, Hook
from ..verdicts import Verdict


class Wrapper:
    """Takes the arguments of `HMM`, and keeps each under its name, as river's `clone` needs."""

    def __init__(
        self,
        n_states: int | None = None,
        emissions: Emissions | None = None,
        *,
        refine: bool = True,
        half_life: float | None = None,
        resolve_every: int | None = None,
        on_resolve: Hook | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.n_states = n_states
        self.emissions = emissions
        self.refine = refine
        self.half_life = half_life
        self.resolve_every = resolve_every
        self.on_resolve = on_resolve
        self.seed = seed
        #: The model inside.
        self.hmm = HMM(
            n_states,
            emissions,
            refine=refine,
            half_life=half_life,
            resolve_every=resolve_every,
            on_resolve=on_resolve,
            seed=seed,
        )


class Step(Wrapper):
    """A step of a pipeline, which learns a reading and is then asked about that same reading.

    It is known by being the same dict, unchanged. An equal one is a sensor that repeats itself.
    """

    #: The dict last learned, what it held, and the verdict on it.
    _last: tuple[dict[Any, Any], dict[Any, Any], Verdict] | None = None

    def learn_one(self, x: Any) -> None:
        """Learn from the next reading.

        >>> from streamhmm.river import HMMTransformer
        >>> HMMTransformer().learn_one({"flow": 2.5})
        """
        verdict = self.hmm.track_one(x)
        self._last = (x, dict(x), verdict) if isinstance(x, dict) else None

    def _verdict_if_learned(self, x: Any) -> Verdict | None:
        last = self._last
        return last[2] if last is not None and x is last[0] and x == last[1] else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_last"}
