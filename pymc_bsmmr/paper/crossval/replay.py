"""Give the result of a stored search whose model can no longer be fitted."""

from collections.abc import Iterator

from pymc_bsmmr.paper.crossval.checkpoint import Checkpoint
from pymc_bsmmr.paper.crossval.fitting import Task
from pymc_bsmmr.paper.crossval.search import Search


class _Ended(Exception):
    """The search asks for more than the file holds."""


class Replay:
    """A runner that makes no fit. A file names no candidates, so the search must propose them."""

    def __init__(self, store: Checkpoint, cause: str) -> None:
        self._store, self._total = store, len(store.unread)
        self.note = (
            f"The checkpoint {store.path} is from an earlier release. {cause}, so new scores would "
            "not compare with the stored ones, and no fit was made."
        )

    def __call__(self, tasks: dict[int, Task]) -> Iterator[tuple[int, Exception]]:
        """A fit that is missing among later ones had failed."""
        if tasks and len(self._store.unread) in (0, self._total):
            raise _Ended
        return ((key, LookupError("The checkpoint lacks this fit.")) for key in tasks)

    def run(self, search: Search) -> str:
        """As `Search.run`."""
        try:
            stopped = search.run()
        except _Ended:
            stopped = "end of checkpoint"
        fix = "To search with today's model, name another file."
        if self._store.unread and not 0 < len(search.scored) == len(search.history):
            raise ValueError(
                f"{self.note} This call proposes other candidates than it holds. To read it, "
                f"restore the field's bounds, and `p`, `intensity`, `max_omega` and `beta`. {fix}"
            )
        if len(search.scored) < 2:
            raise ValueError(f"{self.note} It has no two finished candidates to compare. {fix}")
        ending = ", after which it ends unfinished" * (stopped == "end of checkpoint")
        self.note += (
            f" The result is that of its {len(search.scored)} candidates{ending}. It belongs to "
            f"the earlier model and its data, which cannot be checked against yours. {fix}"
        )
        return stopped
