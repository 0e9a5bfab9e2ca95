"""Choose the candidate axes that span the sphere.

A subset's loss is the variance outside it plus the variance of the distances from the centre. The
second is never negative, so the first is a lower bound that costs nothing.
"""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from itertools import islice
from math import comb
from typing import NamedTuple, TypeAlias

import numpy as np

from scsrca._matrix.compiling import compiling, is_compiling
from scsrca._stats.sampling import SAMPLE_SIZE, representative_rows
from scsrca._utils.memory import TooLargeError
from scsrca._utils.progress import progress_bar
from scsrca._utils.types import Array

from .newton import MANY_POINTS
from .penalty import fit_penalized, least_penalty
from .relaxation import relaxed_subsets
from .sphere import SphereFit, fit_sphere, rough_loss

Subset: TypeAlias = tuple[int, ...]

SEARCHES = ("auto", "exhaustive", "l1")
SUBSET_BUDGET = 500
EXHAUSTIVE_LIMIT = 10**7

# Allowances of work, in rows times squared parameters, for screening and for full fits.
_SCREENING_WORK, _FITTING_WORK = 2e8, 4e7
_PENALTY_SLOWDOWN = 30
_SWAP_ROUNDS = 5
# NumPy fits this many subsets in about a second. A longer search repays compiling.
_MANY_SUBSETS = 150


class SearchResult(NamedTuple):
    """The subsets that were fitted, best first; the best one's sphere; how much better another might be."""

    ranking: list[Subset]
    sphere: SphereFit
    gap: float


def check_exhaustive(n_axes: int, size: int) -> None:
    if (n_subsets := comb(n_axes, size)) > EXHAUSTIVE_LIMIT:
        raise TooLargeError(
            f"An exhaustive search for {size} of {n_axes} axes has about 10^{len(str(n_subsets)) - 1} "
            f"subsets, and the limit is {EXHAUSTIVE_LIMIT:,}. Use search='auto' or a smaller n_axes."
        )


def subsets_by_gain(gains: Array, size: int) -> Iterator[Subset]:
    """Yield every subset, lazily, in descending order of its summed gains."""
    order = np.argsort(-gains, kind="stable")
    ranked = gains[order]
    heap = [(-ranked[:size].sum(), tuple(range(size)), size - 1)]
    while heap:
        cost, ranks, moving = heapq.heappop(heap)
        yield tuple(sorted(int(order[rank]) for rank in ranks))
        # Members move down the ranking from the last to the first, so each subset has one parent.
        for member in (moving, moving - 1):
            if member < 0:
                continue
            rank, ceiling = ranks[member], ranks[member + 1] if member + 1 < size else len(ranked)
            if rank + 1 < ceiling:
                moved = (*ranks[:member], rank + 1, *ranks[member + 1 :])
                heapq.heappush(heap, (cost + ranked[rank] - ranked[rank + 1], moved, member))


class _Search:
    """Losses here leave out the variance beyond the candidates, which all subsets share."""

    def __init__(self, scores: Array, size: int, penalty: float, seed: int | None) -> None:
        self.scores, self.size, self.penalty = scores, size, penalty
        self.variances = np.einsum("ij,ij->j", scores, scores) / len(scores)
        self.total = float(self.variances.sum())
        self.gains = self.variances - penalty * least_penalty(scores) if penalty else self.variances
        rows = representative_rows(scores, SAMPLE_SIZE, seed)
        self.sample_rows = rows if len(rows) < len(scores) else None
        self.sample = np.asfortranarray(scores[rows])
        self.estimates: dict[Subset, float] = {}
        self.losses: dict[Subset, float] = {}
        self.best_loss = np.inf
        self.best: tuple[Subset, SphereFit]

    def bound(self, subset: Subset) -> float:
        return self.total - float(self.gains[list(subset)].sum())

    def outside(self, subset: Subset) -> float:
        return self.total - float(self.variances[list(subset)].sum())

    def improves(self, loss: float) -> bool:
        # A margin, so that rounding error does not decide between equals.
        return loss < self.best_loss - 1e-13 * self.total

    def promising(self) -> Iterator[Subset]:
        """Yield subsets, best bound first, while one of them could still win."""
        for subset in subsets_by_gain(self.gains, self.size):
            if not self.improves(self.bound(subset)):
                return
            yield subset

    def fit(self, subset: Subset) -> None:
        if subset in self.losses:
            return
        points = self.scores[:, subset]
        sphere = fit_sphere(points, self.sample_rows)
        if self.penalty:
            sphere = fit_penalized(points, self.penalty, [sphere.center])
        self.losses[subset] = loss = self.outside(subset) + sphere.loss
        if self.improves(loss):
            self.best_loss, self.best = loss, (subset, sphere)

    def screen(self, subsets: Iterable[Subset]) -> None:
        """Estimate each loss on the sample; fit at once any that leads, to tighten the pruning."""
        lowest = min(self.estimates.values(), default=np.inf)
        for subset in subsets:
            if subset in self.estimates or not self.improves(self.bound(subset)):
                continue
            points = self.sample[:, subset]
            loss = (
                fit_penalized(points, self.penalty, [], rough=True).loss
                if self.penalty
                else rough_loss(points)
            )
            self.estimates[subset] = estimate = self.outside(subset) + loss
            if estimate < lowest:
                lowest = estimate
                self.fit(subset)

    def swaps(self) -> list[Subset]:
        members = set(self.best[0])
        others = set(range(len(self.gains))) - members
        swapped = (tuple(sorted(members - {out} | {into})) for out in members for into in others)
        return sorted(swapped, key=self.bound)

    def relax(self) -> list[Subset]:
        return relaxed_subsets(self.sample, self.size, self.penalty)

    def kernels_if_long(self) -> AbstractContextManager[None]:
        """Allow compiled kernels if there are many rows, or the best fit so far leaves many subsets open."""
        many_subsets = any(islice(self.promising(), _MANY_SUBSETS, None))
        return compiling(many_subsets or len(self.scores) >= MANY_POINTS or is_compiling())

    def run_exhaustive(self) -> None:
        self.fit(next(self.promising()))
        with self.kernels_if_long(), progress_bar("Searching axes", None, "subsets") as bar:
            for subset in self.promising():
                self.fit(subset)
                bar.update()

    def run_l1(self) -> None:
        for subset in self.relax():
            self.fit(subset)

    def run_auto(self) -> None:
        self.screen([next(self.promising())])
        with self.kernels_if_long():
            self.screen_and_fit()

    def screen_and_fit(self) -> None:
        work = (self.size + 2) ** 2 * (_PENALTY_SLOWDOWN if self.penalty else 1)
        budget = int(np.clip(_SCREENING_WORK / (work * len(self.sample)), 10, SUBSET_BUDGET))
        queue = self.promising()
        self.screen(islice(queue, budget))
        if next(queue, None) is not None:
            self.screen(self.relax())
            for _ in range(_SWAP_ROUNDS):
                before = self.best[0]
                self.screen(self.swaps()[:budget])
                if self.best[0] == before:
                    break
        n_fits = max(3, int(_FITTING_WORK / (work * (5 * len(self.sample) + len(self.scores)))))
        for subset in sorted(self.estimates, key=self.estimates.__getitem__)[:n_fits]:
            if self.improves(self.bound(subset)):
                self.fit(subset)

    def gap(self, next_variance: float | None) -> float:
        """Return the best loss minus the lowest bound of any subset not fitted on all rows."""
        unfitted = next((subset for subset in self.promising() if subset not in self.losses), None)
        bounds = [np.inf if unfitted is None else self.bound(unfitted)]
        if next_variance is not None:
            strongest = np.sort(np.concatenate([self.gains, [next_variance] * self.size]))[::-1]
            bounds.append(self.total - strongest[: self.size - 1].sum() - next_variance)
        return self.best_loss - min(bounds) if self.improves(min(bounds)) else 0.0


def search_axes(
    scores: Array, size: int, *, search: str, penalty: float, seed: int | None, next_variance: float | None
) -> SearchResult:
    """Find the ``size`` columns of centred ``scores`` on which a sphere fits best.

    ``next_variance`` is the largest variance of an axis that was no candidate, if there is one.
    """
    state = _Search(scores, size, penalty, seed)
    if size == scores.shape[1]:
        state.fit(tuple(range(size)))
    else:
        {"auto": state.run_auto, "exhaustive": state.run_exhaustive, "l1": state.run_l1}[search]()
    best, sphere = state.best
    others = sorted(set(state.losses) - {best}, key=state.losses.__getitem__)
    return SearchResult([best, *others], sphere, state.gap(next_variance))
