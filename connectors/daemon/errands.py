"""Work on some keys' models, packed so that another process can do it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .key_model import KeyModel
from .settings import ModelOptions
from .stepping import Stepper

#: A key's model, and where its rows in a stepper start and stop.
Job = tuple[KeyModel, int, int]


def do(stepper: Stepper | None, job: Job) -> None:
    """Give a model its rows. With no stepper, re-solve it."""
    model, start, stop = job
    if stepper is None:
        model.resolve()
        return
    try:
        stepper.step(model, start, stop)
    except (ArithmeticError, LookupError, RuntimeError, TypeError) as error:
        # One key's trouble must not stop the others.
        reason = f"its model failed ({type(error).__name__}: {error})"
        stepper.refused.extend([(row, reason) for row in range(start, stop)])


class Outcome(NamedTuple):
    state: Any
    notices: list[str]
    resolves: int


@dataclass
class Errand:
    """Calling it, in any process, gives what `finish` takes."""

    options: ModelOptions
    judging: bool
    #: Each model's state, and where its rows in this stepper start and stop.
    parts: list[tuple[Any, int, int]]
    stepper: Stepper | None

    @classmethod
    def of(cls, stepper: Stepper | None, jobs: list[Job]) -> Self:
        ends = np.cumsum([0, *(stop - start for _, start, stop in jobs)]).tolist()
        parts = [(job[0].state, ends[k], ends[k + 1]) for k, job in enumerate(jobs)]
        first = jobs[0][0]
        return cls(first.options, first.judging, parts, stepper and stepper.part(_rows(jobs)))

    def __call__(self) -> tuple[Stepper | None, list[Outcome]]:
        outcomes = []
        for state, start, stop in self.parts:
            notices: list[str] = []
            resolves: list[Any] = []
            model = KeyModel(self.options, notices.append, resolves.append, self.judging)
            model.state = state
            do(self.stepper, (model, start, stop))
            outcomes.append(Outcome(model.state, notices, len(resolves)))
        return self.stepper, outcomes


def finish(
    stepper: Stepper | None, jobs: list[Job], part: Stepper | None, outcomes: list[Outcome]
) -> None:
    """Leave the stepper and the models as `do` would have."""
    if stepper is not None and part is not None:
        stepper.merge(part, _rows(jobs))
    for (model, _, _), outcome in zip(jobs, outcomes, strict=True):
        model.state = outcome.state
        model.recount(outcome.notices, outcome.resolves)


def _rows(jobs: list[Job]) -> np.ndarray:
    return np.concatenate([np.arange(start, stop) for _, start, stop in jobs])
