"""From classes and the bits that their errors flip, to the flipped bits of each shot."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qnm_plugins.engines.pauli.angles import Angles
from qnm_plugins.engines.pauli.bounded import Bounded, BoundedTables, joined
from qnm_plugins.engines.pauli.plan import Lazy, Plan
from qnm_plugins.engines.pauli.thinning import Ragged, Reads, Tables, draw_errors, hazards_of
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.seeds import child_seed, fast_rng


class SparseSampler:
    """Draws each class's error, given the shot's trajectories, and adds up what they flip.

    Args:
        angles: Those of the classes.
        symptoms: For each class, a row whose entries are the bits that its error flips.
        width: The bytes in one shot's bits.
        repetition_period: The time from one shot's start to the next, if noise drifts.

    Attributes:
        lanes: The number of shots in a block.
    """

    def __init__(
        self,
        angles: Angles,
        symptoms: sparse.csr_array,
        width: int,
        repetition_period: float | None = None,
    ) -> None:
        plan = Plan(angles, repetition_period)
        self._sources, self._slots, self._width = plan.sources, plan.slots, width
        classes, slots, factors = map(np.concatenate, zip(*plan.drawn, ([], [], []), strict=True))
        where = classes.astype(np.int64), slots.astype(np.int64)
        drawn = sparse.csr_array((factors, where), shape=(angles.class_count, plan.slots))
        reach = plan.reach * (np.diff(symptoms.indptr) > 0)
        self._tables = Tables(
            *hazards_of(reach),
            _ragged(drawn),
            _ragged(symptoms),
            *_lazy_tables(angles, plan.lazy),
            plan.bounded_reach,
            angles.means,
        )
        # Small blocks stay in cache, and larger ones spread the cost of starting one.
        values = plan.slots.bit_length()
        self.lanes = 2 ** max(0, min(10, max(6, 18 - values), 24 - values))

    def block(self, root: np.random.SeedSequence, index: int) -> NDArray[np.uint8]:
        """The packed bits of the shots from number index·lanes on."""
        drawn = np.empty((self.lanes, self._slots), dtype=np.float32)
        for number, (first, source) in enumerate(self._sources):
            values = drawn[:, first : first + source.rows * source.count]
            shaped = values.reshape(self.lanes, source.count, source.rows)
            source.draw(child_seed(root, 1, number), index, shaped)
        out = np.zeros((self.lanes, self._width), dtype=np.uint8)
        draw_errors(fast_rng(child_seed(root, 0, index)), self._tables, drawn, out)
        return out


def _ragged(matrix: sparse.csr_array) -> Ragged:
    starts, columns = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    return Ragged(starts, columns, matrix.data.astype(np.float32))


def _lazy_tables(angles: Angles, lazy: Sequence[Lazy]) -> tuple[Reads, BoundedTables]:
    """Numbers the processes of each `Lazy` on from those of the one before, and sorts by class."""
    shares, processes = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
    variances: list[FloatArray] = [np.zeros(0)]
    signs: list[sparse.csr_array] = []
    blocks: list[tuple[int, int]] = []
    matrices: list[FloatArray] = [np.zeros(0)]
    described: list[tuple[Bounded, range]] = []
    is_bounded = np.zeros(len(angles.share_classes), dtype=bool)
    stored = 0
    widest = max((each.signs.shape[1] for each in lazy), default=0)
    for each in lazy:
        owners = each.shares if each.rotations is None else angles.share_processes[each.shares]
        distinct, numbers = np.unique(owners, return_inverse=True)
        shares.append(each.shares)
        processes.append(len(blocks) + numbers)
        variances.append(each.variances)
        own = each.signs
        signs.append(sparse.csr_array((own.data, own.indices, own.indptr), (own.shape[0], widest)))
        if isinstance(each.rotations, Bounded):
            is_bounded[each.shares] = True
            described.append((each.rotations, range(len(blocks), len(blocks) + len(distinct))))
        blocks += [(stored, own.shape[1])] * len(distinct)
        if isinstance(each.rotations, np.ndarray):
            matrices.append(each.rotations.ravel())
            stored += each.rotations.size
    groups = (2 * angles.share_classes + is_bounded)[np.concatenate(shares)]
    order = np.argsort(groups, kind="stable")
    reads = Reads(
        np.searchsorted(groups[order], np.arange(2 * angles.class_count + 1)).astype(np.uint32),
        np.concatenate(processes)[order].astype(np.uint32),
        np.concatenate(variances)[order],
        _ragged(sparse.vstack([sparse.csr_array((0, widest)), *signs], format="csr")[order]),
        np.array(blocks, dtype=np.int64).reshape(-1, 2),
        np.concatenate(matrices),
    )
    return reads, joined(described)
