"""The kernels that draw a block of shots' errors.

A class with the angle A causes its error with the probability sin²(A/2). Its angle has a bound, so
that probability has one too. Classes become *candidates* with the probability of that bound, the
angles are worked out for the candidates alone, and each is kept with the ratio of its true
probability to the bound. The cost of a shot so follows its errors, not the size of the circuit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.engines.pauli.bounded import BoundedTables, add_bounded
from qnm_plugins.support.checks import FloatArray, IntArray
from qnm_plugins.support.kernels import kernel

# With this hazard a class is all but certain to be a candidate: 1 − exp(−30) is 1 − 1e-13.
_CERTAIN = 30.0
# The most shares of one process on which a further share's value is made to depend.
_MOST_RANK = 256


class Ragged(NamedTuple):
    """A sparse matrix by rows: where each row starts, and its entries' columns and values."""

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    values: NDArray[np.float32]


class Reads(NamedTuple):
    """The lazy shares, in order of class.

    Attributes:
        starts: Two for each class: where its Gaussian shares begin, and where those of its tones
            and telegraphs do.
        processes: For each share, its process.
        variances: For each share, its variance.
        signs: For each share, the rotations that it adds up.
        blocks: For each process, the offset and the width of its matrix in `covariances`.
        covariances: The flattened covariances of the rotations.
    """

    starts: NDArray[np.uint32]
    processes: NDArray[np.uint32]
    variances: FloatArray
    signs: Ragged
    blocks: IntArray
    covariances: FloatArray


class Tables(NamedTuple):
    """All that the kernel knows of the classes.

    Attributes:
        bounds: For each class, the probability that it is a candidate.
        hazards: The running sum of −log(1 − bound), from zero.
        guide: For evenly spaced values of that sum, the class in which each falls.
        drawn: By class, the slots of the drawn values that add to its angle, with their factors.
        symptoms: By class, the bits that its error flips.
        bounded_reach: For each class, the most that the processes in `bounded` add to its angle.
        means: For each class, the mean of its angle.
    """

    bounds: FloatArray
    hazards: FloatArray
    guide: IntArray
    drawn: Ragged
    symptoms: Ragged
    reads: Reads
    bounded: BoundedTables
    bounded_reach: FloatArray
    means: FloatArray


class _Scratch(NamedTuple):
    """The kernel's working arrays. It compiles much faster if they are made outside it.

    Attributes:
        candidates: Their classes.
        angles: Their angles.
        chances: For each, a random number below its bound. It errs if sin²(A/2) is above that.
        wanted: For each lazy share that candidates need: the share, its candidate, and the entry
            before it of the same process.
        latest: For each lazy process, its last entry in `wanted`, or −1.
        factor: One process's Cholesky factor, with its `shares`, their `normals` and the `inverses`
            of its diagonal.
        jumps: The times at which one telegraph jumps.
    """

    candidates: IntArray
    angles: FloatArray
    chances: FloatArray
    wanted: IntArray
    latest: IntArray
    factor: FloatArray
    shares: IntArray
    normals: FloatArray
    inverses: FloatArray
    jumps: FloatArray


def hazards_of(reach: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """The first three `Tables`, for these bounds on the angles."""
    bounds = np.minimum(np.sin(np.minimum(reach, np.pi) / 2) ** 2, -math.expm1(-_CERTAIN))
    hazards = np.append(0.0, np.cumsum(-np.log1p(-bounds)))
    marks = np.linspace(0, hazards[-1], len(hazards) + 1)
    return bounds, hazards, np.maximum(np.searchsorted(hazards, marks * (1 - 1e-12)) - 1, 0)


def draw_errors(
    rng: np.random.Generator, tables: Tables, drawn: NDArray[np.float32], out: NDArray[np.uint8]
) -> None:
    """Flips the bits of each lane's errors in its row of `out`. `drawn` has its slots."""
    scratch = _Scratch(
        candidates=np.empty(len(tables.bounds), dtype=np.int64),
        angles=np.empty(len(tables.bounds)),
        chances=np.empty(len(tables.bounds)),
        wanted=np.empty((len(tables.reads.processes), 3), dtype=np.int64),
        latest=np.full(len(tables.reads.blocks), -1),
        factor=np.empty((_MOST_RANK + 1, _MOST_RANK)),
        shares=np.empty(_MOST_RANK, dtype=np.int64),
        normals=np.empty(_MOST_RANK),
        inverses=np.empty(_MOST_RANK),
        jumps=np.empty(tables.bounded.most_jumps),
    )
    if tables.hazards[-1] > 0:
        _thin(rng, tables, drawn, scratch, out)


@kernel(error_model="numpy")
def _thin(
    rng: np.random.Generator,
    tables: Tables,
    drawn: NDArray[np.float32],
    scratch: _Scratch,
    out: NDArray[np.uint8],
) -> None:
    bounds, hazards, guide, (slot_starts, slots, factors), (bit_starts, bits, _), reads = tables[:6]
    candidates, angles, chances, wanted, latest = scratch[:5]
    bounded_reach, means = tables.bounded_reach, tables.means
    share_starts, processes, signs = reads.starts, reads.processes, reads.signs
    total = hazards[-1]
    per_hazard = (len(guide) - 1) / total
    for lane in range(len(out)):
        count = asked = 0
        reached = rng.standard_exponential()
        while reached < total:
            number = guide[int(reached * per_hazard)]
            while hazards[number + 1] <= reached:
                number += 1
            reached = hazards[number + 1] + rng.standard_exponential()
            angle = means[number]
            for term in range(slot_starts[number], slot_starts[number + 1]):
                angle += factors[term] * drawn[lane, slots[term]]
            for share in range(share_starts[2 * number], share_starts[2 * number + 1]):
                asked = _ask(wanted, latest, asked, share, processes[share], count)
            candidates[count], angles[count] = number, angle
            count += 1
        if asked:
            _add_gaussian(rng, reads, scratch)

        # Most candidates cannot err whatever their tones and telegraphs add, and are dropped first.
        kept = asked = 0
        for candidate in range(count):
            number, angle = candidates[candidate], angles[candidate]
            chance = rng.random() * bounds[number]
            if 4 * chance < (abs(angle) + bounded_reach[number]) ** 2:
                for share in range(share_starts[2 * number + 1], share_starts[2 * number + 2]):
                    asked = _ask(wanted, latest, asked, share, processes[share], kept)
                candidates[kept], angles[kept], chances[kept] = number, angle, chance
                kept += 1
        if asked:
            add_bounded(rng, tables.bounded, signs, wanted, latest, angles, scratch.jumps)

        for candidate in range(kept):
            if chances[candidate] < math.sin(angles[candidate] / 2) ** 2:
                number = candidates[candidate]
                for bit in range(bit_starts[number], bit_starts[number + 1]):
                    out[lane, bits[bit] >> 3] ^= 1 << (bits[bit] & 7)


@kernel(inline="always")
def _ask(
    wanted: IntArray, latest: IntArray, entry: int, share: int, process: int, candidate: int
) -> int:
    """Enters in `wanted` that a candidate needs a share, and returns the next free entry."""
    wanted[entry, 0], wanted[entry, 1], wanted[entry, 2] = share, candidate, latest[process]
    latest[process] = entry
    return entry + 1


@kernel(fastmath=True, error_model="numpy")
def _add_gaussian(rng: np.random.Generator, reads: Reads, scratch: _Scratch) -> None:
    """Draws each process's wanted shares, by the Cholesky factor of their covariance."""
    _, angles, _, wanted, latest, factor, shares, normals, inverses, _ = scratch
    _, _, variances, (starts, rows, signs), blocks, covariances = reads
    for process in range(len(latest)):
        entry, rank = latest[process], 0
        offset, width, latest[process] = blocks[process, 0], blocks[process, 1], -1
        while entry >= 0:
            share, value = wanted[entry, 0], 0.0
            left = variances[share]
            for j in range(rank):
                rest, low, high = 0.0, starts[shares[j]], starts[shares[j] + 1]
                for own in range(starts[share], starts[share + 1]):
                    line, along = offset + rows[own] * width, 0.0
                    for other in range(low, high):
                        along += signs[other] * covariances[np.uint64(line + rows[other])]
                    rest += signs[own] * along
                for k in range(np.uint64(j)):
                    rest -= factor[rank, k] * factor[j, k]
                # Rounding must not explain more of a share's variance than it has.
                weight = rest * inverses[j]
                if weight * weight > left:
                    weight = math.copysign(math.sqrt(max(left, 0.0)), weight)
                factor[rank, j] = weight
                left -= weight * weight
                value += weight * normals[j]
            if left > 1e-8 * variances[share]:
                deviation, normal = math.sqrt(left), rng.standard_normal()
                value += deviation * normal
                if rank < len(shares):
                    shares[rank], inverses[rank], normals[rank] = share, 1 / deviation, normal
                    rank += 1
            angles[wanted[entry, 1]] += value
            entry = wanted[entry, 2]
