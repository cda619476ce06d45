"""The progress bar."""

from collections.abc import Callable
from importlib.util import find_spec

from rich import get_console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from pymc_bsmmr.paper.crossval.fitting import Candidate
from pymc_bsmmr.paper.crossval.validation import Evaluation


class SearchProgress:
    """One bar over the present candidate's fits, beside the best candidate so far."""

    def __init__(self, n_folds: int, max_candidates: int, show: bool) -> None:
        # A notebook can redraw a bar only through ipywidgets; otherwise it gets a line a candidate.
        self._prints = show and get_console().is_jupyter and not find_spec("ipywidgets")
        self.display = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=12),
            MofNCompleteColumn(),
            TextColumn("{task.fields[best]}"),
            TimeElapsedColumn(),
            disable=not show or self._prints,
            refresh_per_second=2,
        )
        self._task = self.display.add_task("", total=n_folds, best="")
        self._most, self._count, self._lowest = max_candidates, 0, float("inf")

    def advance(self) -> None:
        self.display.advance(self._task)

    def watch(
        self, evaluate: Callable[[Candidate], Evaluation]
    ) -> Callable[[Candidate], Evaluation]:
        def watched(candidate: Candidate) -> Evaluation:
            self._count += 1
            text = f"Candidate {self._count}/{self._most}: ω={candidate.omega:.3g}"
            self.display.tasks[0].finished_time = None  # or the clock stops with the first
            self.display.update(self._task, completed=0, description=text)
            found = evaluate(candidate)
            if found.score < self._lowest:
                self._lowest = found.score
                best = f"best ω={candidate.omega:.3g} ({found.score:.4g})"
                self.display.update(self._task, best=best)
            if self._prints:
                print(f"{text}; {self.display.tasks[0].fields['best']}", flush=True)
            return found

        return watched
