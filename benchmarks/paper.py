"""The experiment of the paper's section 5, on its four-state example.

    python -m benchmarks.paper [--runs 100] [--plots docs]

It prints the tables of docs/paper-experiment.md and draws its plots, in about forty CPU-minutes.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from streamhmm import Gaussian

from .chains import PAPER, error
from .paper_methods import ITERATIVE, METHODS, N, Trial, quadratic_programs

SIZES = (1_000, 10_000, 100_000, 1_000_000)
EPSILONS = (0, 0.003, 0.01, 0.03, 0.1, 0.3)

#: The paper's number of Baum–Welch iterations.
ITERATIONS = 20

#: At this size the error is followed from iteration to iteration. A random start goes on longest.
TRACED_SIZE = 100_000
TRACED = (0, 1, 2, 5, 10, ITERATIONS, 50, 100)
TRACED_FROM_RANDOM = (*TRACED, 200, 500)

#: The methods that neither fail now and then nor stop short, so that their error falls as 1/T.
CONSISTENT = (2, 8)

#: For each method or ε, and each size or number of iterations: a figure from each run.
Runs = dict[tuple[float, int], list[float]]


@dataclass
class Findings:
    errors: Runs = field(default_factory=lambda: defaultdict(list))
    seconds: Runs = field(default_factory=lambda: defaultdict(list))
    traces: Runs = field(default_factory=lambda: defaultdict(list))
    perturbed: Runs = field(default_factory=lambda: defaultdict(list))

    def add(self, size: int, run: int, traced_size: int) -> None:
        """Give one sequence to every method."""
        readings = PAPER.sample(size, seed=size + run)
        random = np.random.default_rng([size, run])
        trial = Trial(readings, random)
        for method in METHODS:
            fit = trial.start(method)
            if method in ITERATIVE:
                counts: Sequence[int] = (ITERATIONS,)
                if size == traced_size:
                    counts = TRACED_FROM_RANDOM if method == 1 else TRACED
                fits = dict(zip(counts, trial.baum_welch(fit, counts), strict=True))
                fit = fits[ITERATIONS]
                for count in counts if size == traced_size else ():
                    self.traces[method, count].append(error(fits[count].parameters, PAPER))
            self.errors[method, size].append(error(fit.parameters, PAPER))
            self.seconds[method, size].append(fit.seconds)
        if size >= traced_size:
            signs = random.choice([-1, 1], (2, N))
            for epsilon in EPSILONS:
                estimate = quadratic_programs(readings, perturbed(epsilon * signs))
                self.perturbed[epsilon, size].append(error(estimate, PAPER))


def perturbed(offsets: np.ndarray) -> Gaussian:
    """The true emissions, with each mean and then each spread off by so many spreads."""
    means, spreads = PAPER.emissions.means.ravel(), np.sqrt(PAPER.emissions.covariances.ravel())
    return Gaussian(means + offsets[0] * spreads, (spreads * (1 + offsets[1])) ** 2)


def experiment(runs: int, sizes: Iterable[int] = SIZES, traced_size: int = TRACED_SIZE) -> Findings:
    findings = Findings()
    # Idle BLAS threads spin, which would count as CPU time.
    with threadpool_limits(1):
        Findings().add(10_000, 0, 10_000)  # compiles everything
        for size in sizes:
            print(f"{size:,} readings", file=sys.stderr)
            for run in range(runs):
                findings.add(size, run, traced_size)
    return findings


def table(title: str, corner: str, runs: Runs, summary=np.mean, form: str = ".1e") -> str:
    rows, columns = (sorted(set(labels)) for labels in zip(*runs, strict=True))
    lines = [[corner, *(f"{column:,}" for column in columns)], ["---"] * (len(columns) + 1)]
    for row in rows:
        cells = (format(summary(runs[row, c]), form) if (row, c) in runs else "" for c in columns)
        lines.append(
            [f"{row:g}", *(cell.replace("e-0", "e-").replace("e+00", "") for cell in cells)]
        )
    return "\n".join([title, "", *(f"| {' | '.join(line)} |" for line in lines), ""])


def slope(findings: Findings, method: int) -> float:
    """The power of T by which a method's mean error falls."""
    points = [(size, np.mean(e)) for (m, size), e in findings.errors.items() if m == method]
    return float(np.polyfit(*np.log(points).T, 1)[0])


def tables(findings: Findings) -> str:
    return "\n".join(
        [
            *(f"{method}: {name}" for method, name in METHODS.items()),
            "",
            table("Mean error, by readings", "method", findings.errors),
            table("Median error, by readings", "method", findings.errors, np.median),
            table(
                "Mean CPU milliseconds, by readings",
                "method",
                findings.seconds,
                lambda seconds: 1000 * np.mean(seconds),
                ",.1f",
            ),
            table("Mean error, by iterations", "method", findings.traces),
            table(
                "Runs with an error above 0.01, by iterations",
                "method",
                findings.traces,
                lambda errors: np.mean(np.array(errors) > 0.01),
                ".0%",
            ),
            table("Mean error of method 2, by readings", "ε", findings.perturbed),
            *(f"The error of method {m} goes as T^{slope(findings, m):.2f}" for m in CONSISTENT),
        ]
    )


def main() -> None:
    from .paper_plots import draw

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--plots", type=Path, default=Path("docs"), help="the folder for the plots")
    arguments = parser.parse_args()
    if arguments.runs < 1 or not arguments.plots.is_dir():
        parser.error("--runs must be at least 1, and --plots an existing folder")
    findings = experiment(arguments.runs)
    print(tables(findings))
    draw(findings, arguments.plots)


if __name__ == "__main__":
    main()
