"""A matrix with its scale, after what spoiled it has been undone where that is possible."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from scsrca._matrix.blocks import Block
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.sample import sample_rows, sampled_rows
from scsrca._utils import log
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

from .detection import STATED, SampledValues, Scale, as_stated, recognise
from .rescaled import LARGEST_LOG, unlog_rows
from .rows import (
    USUAL_BASES,
    RowScales,
    RowTest,
    UsualSizes,
    check_rows,
    has_steps,
    keep_steps,
    keep_whole,
    lowest_values,
    reduce_rows,
    tell_rows,
    uniform_rows,
)
from .spoiled import looks_logged, looks_smoothed

# With fewer of the genes that are read, a row shows too little to be checked by them alone.
_COLUMNS_TO_CHECK = 100
_STORED_IN_A_QUICK_PASS = 2**23
_MUCH_CLIPPED = 0.1
_SMOOTHED = "looks smoothed over neighbours, imputed or denoised"
_NAME_A_LAYER = "Pass counts, or name a layer of them with layer=."


class Hints(NamedTuple):
    """What is known beside the values.

    ``columns`` will be read, and ``are_transcripts`` says that they are genes. ``stated`` is the argument
    ``values``. ``noted_base`` and ``moments`` (means, deviations) are what scanpy's steps left behind.
    """

    columns: Array
    are_transcripts: bool = False
    stated: str | None = None
    noted_base: float | None = None
    moments: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Values:
    """``matrix`` reads as ``sampled`` shows. ``undone`` says what was undone for that, as a predicate.

    ``is_settled`` says that this left rows inexact, so that they are not to be judged again.
    """

    matrix: Matrix
    sampled: SampledValues
    hints: Hints
    undone: str = ""
    clipped_share: float = 0.0
    is_settled: bool = False

    @property
    def scale(self) -> Scale:
        """What the sample shows, unless a pass over all rows has shown them to be mixed."""
        scale = self.sampled.scale
        if "rows" not in vars(self):
            return scale
        has_fractions = (
            scale.kind == "counts" and not self.is_stated and np.any(self.rows.units[self.rows.is_long] != 1)
        )
        return Scale("mixed") if has_fractions or self.rows.are_mixed else scale

    @property
    def is_stated(self) -> bool:
        return self.hints.stated is not None

    @cached_property
    def flaw(self) -> str:
        """What is wrong with the values and cannot be undone, as a predicate; empty if nothing is."""
        if self.sampled.scale.kind == "other" and self.hints.are_transcripts:
            return _SMOOTHED if looks_smoothed(self.sampled.sample, are_shares=False) else ""
        if not self.sampled.scale.holds_levels:
            return ""
        proportions = self.sampled.proportions()
        if self.hints.are_transcripts and not self.is_stated and looks_logged(proportions):
            return "looks logged twice, or normalised again after the log"
        return _SMOOTHED if looks_smoothed(proportions) else ""

    @property
    def shortcoming(self) -> tuple[int, str]:
        """How far these values are from the best, from 0 up, and why."""
        scale = self.sampled.scale
        if not scale.holds_levels and scale.kind != "mixed":
            return 5, "is scaled" if scale.kind == "scaled" else self.flaw or "holds no levels of transcripts"
        if self.flaw:
            return 4, self.flaw
        if not scale.is_sure:
            return 3, "holds logs of an unknown base"
        if self.undone or scale.kind == "mixed":
            return 1 + self.is_settled, self.undone or "holds cells on different scales"
        return 0, ""

    def taken_as(self, scale: Scale) -> Self:
        return replace(self, sampled=self.sampled._replace(scale=scale))

    @cached_property
    def shown_rows(self) -> RowScales:
        return tell_rows(self.sampled.sample, self._usual_base)

    @property
    def _usual_base(self) -> float | None:
        sample, scale = self.sampled
        if scale.kind == "mixed" and np.median(sample.max(axis=1).toarray()) <= LARGEST_LOG:
            return self.hints.noted_base or np.e
        return scale.base

    @cached_property
    def _overrules_rows(self) -> bool:
        """Whether each row is to have the scale as it stands: stated against the evidence, or settled."""
        if not self.is_stated:
            return self.is_settled
        shown = self.shown_rows.log_bases[self.shown_rows.is_exact]
        return bool(len(shown)) and not np.isclose(shown, np.log(self._usual_base or 1)).any()

    @cached_property
    def rows(self) -> RowScales:
        """The scale of every row, from a pass over all genes."""
        scale, are_counts = self.sampled.scale, self.sampled.scale.kind == "counts"
        rows = uniform_rows(self.matrix, scale.base, scale.total) if are_counts or scale.total else None
        rows = rows or tell_rows(
            self.matrix, self._usual_base, by_proof=not self._overrules_rows, by_others=not self.is_stated
        )
        if rows.is_scaled.any():
            raise _partly_scaled(int(rows.is_scaled.sum()), int(rows.is_scaled.argmax()))
        if rows.is_guess.any():
            warn(
                f"{rows.is_guess.sum():,} cells, from row {rows.is_guess.argmax():,} on, are on "
                "another scale than the rest. Nothing confirms the base of their logs, so it was guessed. "
                "Put all cells on one scale."
            )
        return rows

    def on_one_scale(self, *, lazily: bool = False) -> Self:
        """Make sure that every row is on the scale, and else turn each into proportions in its own way.

        ``lazily``, where rows show their scale in few genes, they are checked as those are read, which
        raises :class:`OffScaleError`. That spares a pass.
        """
        sample, scale = self.sampled
        if scale.kind == "scaled":
            return (
                replace(self, matrix=self.matrix.transformed(_check_scaled, 0.0))
                if self._is_all_centred()
                else self
            )
        if scale.kind == "other" or self._overrules_rows:
            return self
        if lazily and (test := self._row_test()):
            return replace(
                self, matrix=self.matrix.transformed(partial(check_rows, test), np.log(scale.base or 1))
            )
        rows = self.rows
        if self.scale.kind != "mixed":
            return self
        log.notice(
            "The cells are on different scales, as after joining data sets, so each is turned into "
            "proportions from its own."
        )
        converted = unlog_rows(sample, rows.log_bases[sampled_rows(self.matrix)])
        matrix = self.matrix.transformed(unlog_rows, rows.log_bases)
        return replace(self, matrix=matrix, sampled=SampledValues(converted, Scale("shares")))

    def _is_all_centred(self) -> bool:
        """Tell whether the values are centred, and refuse a sample in which only some rows are."""
        sample = self.sampled.sample
        negatives = reduce_rows(np.add, sample < 0, 0)
        if self.is_stated or not negatives.any() or np.median(negatives[negatives > 0]) < sample.shape[1] / 5:
            return False
        _check_scaled(sample, None, np.arange(sample.shape[1]))
        return True

    def _row_test(self) -> RowTest | None:
        """Return the sharpest test that the genes to be read allow, and that the sampled rows pass."""
        (sample, scale), columns = self.sampled, self.hints.columns
        if scale.kind == "mixed" or len(columns) < _COLUMNS_TO_CHECK:
            return None
        read, log_base = sample[:, columns], np.log(scale.base or 1)
        if keep_whole(read, log_base, columns):
            return keep_whole if scale.kind == "counts" else None
        if _steps_tell(read, scale.base) and keep_steps(read, log_base, columns):
            return keep_steps
        # Sizes are a blunt test, taken only where the totals cannot tell and a pass would be felt.
        is_costly = scale.total is None and self.matrix.n_stored > _STORED_IN_A_QUICK_PASS
        return UsualSizes.of(self.sampled.proportions(), columns).are_kept if is_costly else None

    def report(self, name: str, *, of_cells: bool = True) -> None:
        """Say what was done to the matrix of that ``name``, and warn of what may mislead."""
        scale = self.sampled.scale
        if self.clipped_share > _MUCH_CLIPPED:
            warn(
                f"{name} {self.undone}. That was undone by var['mean'] and var['std'], but "
                f"{self.clipped_share:.0%} of the markers' values were clipped, and are only estimated. "
                f"{_NAME_A_LAYER}"
            )
        elif self.undone:
            log.notice(f"{name} {self.undone}, which was undone.")
        if self.is_stated and scale.holds_levels and self._overrules_rows:
            warn(
                f"values={self.hints.stated!r} is obeyed, but {name} looks like "
                f"{recognise(self.sampled.sample)}. Check values=, or leave it out."
            )
        if self.flaw and (of_cells or self.flaw != _SMOOTHED):
            warn(f"{name} {self.flaw}. Resting cells then pass for dividing ones. {_NAME_A_LAYER}")
        log.detail(f"reading {scale} from {name}")


def _steps_tell(sample: sparse.csr_array, base: float | None) -> bool:
    """Tell whether the rows have steps of one count under this base and no other."""
    lowest = lowest_values(sample, 3)
    lowest = lowest[np.isfinite(lowest[:, 1])]
    shares = {each: has_steps(lowest, np.log(each or 1)).sum() for each in (None, *USUAL_BASES, base)}
    return bool(shares.pop(base) > len(lowest) / 2 > max(shares.values()))


def _partly_scaled(n_rows: int | None = None, first: int | None = None) -> ValueError:
    some = "Some cells" if n_rows is None else f"{n_rows:,} cells, from row {first:,} on,"
    return ValueError(
        f"{some} hold scaled values, with negative ones, and the others counts or logs, as after joining "
        "data sets in different states. Put all cells on one scale, or name a layer that is with layer=."
    )


def _check_scaled(block: Block, by_row: Any, columns: Array) -> Block:
    """Pass on centred rows. A row of many genes with zeros and no negative value is not."""
    if len(columns) >= _COLUMNS_TO_CHECK:
        suspects = sparse.csr_array(block[np.flatnonzero(reduce_rows(np.minimum, block, 0) >= 0)])
        sizes = reduce_rows(np.add, suspects > 0, 0)
        if np.any((sizes >= 10) & (sizes < 0.9 * len(columns))):
            raise _partly_scaled()
    return block


def check_stated(values: object) -> None:
    if values is not None and not (isinstance(values, str) and values in STATED):
        raise ValueError(
            f"values must be one of {', '.join(map(repr, STATED))}, or None to tell, not {values!r}."
        )


def as_stored(matrix: Matrix, hints: Hints) -> Values:
    """Tell the scale of a matrix, or take it as stated."""
    sample = sample_rows(matrix)
    scale = recognise(sample, hints.noted_base, hints.are_transcripts)
    return Values(
        matrix,
        SampledValues(sample, as_stated(sample, hints.stated, scale) if hints.stated else scale),
        hints,
    )
