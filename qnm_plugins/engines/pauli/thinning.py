"""The kernels that draw a block of shots' Pauli errors.

A site's error has a probability of at most pieces·|θ|²/4. Part of θ is *drawn* in every shot. The
rest is *lazy*: it is Gaussian, or tones and telegraphs, so it stays below a fixed bound, and it is
drawn only at the sites that this bound makes candidates, jointly for all of a shot's. A candidate
is then kept with the ratio of its true probability to the bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qnm_plugins.channels.paulis import pauli_basis
from qnm_plugins.engines.pauli.bounded import BoundedTables, add_bounded
from qnm_plugins.support.kernels import kernel

# With this hazard a site is all but certain to be a candidate: 1 − exp(−40) rounds to 1.
_CERTAIN = 40.0
# Each row of a two-qubit Pauli has one entry.
_COLUMNS = np.abs(pauli_basis(2)).argmax(axis=2)
_ENTRIES = pauli_basis(2).sum(axis=2)


class Tables(NamedTuple):
    """The sites, in groups that have the same bound in every shot. Each ``*_starts`` array says
    where the entries of each group, site or symptom begin in the array after it.

    Attributes:
        members: The sites of each group.
        pieces: For each group, the number of pieces of its run, or 0 for a two-qubit gate.
        reach: For each group, the bound on the length of the lazy part.
        terms: (axis, slot) for each drawn value that adds to a group's θ, in order of axis.
        reads: (process, axis, row) for each lazy value that adds to a site's θ.
        blocks: For each lazy process, the offset and the width of its matrix in `covariances`.
            They are zero for those in `bounded`.
        symptoms: The bits that are flipped by X and Z on a site's last qubit, and then by X and Z
            on the first of two: four lists for each site.
    """

    member_starts: Any
    members: Any
    pieces: Any
    reach: Any
    term_starts: Any
    terms: Any
    read_starts: Any
    reads: Any
    blocks: Any
    covariances: Any
    symptom_starts: Any
    symptoms: Any
    bounded: BoundedTables


class _Scratch(NamedTuple):
    """The kernel's working arrays. It compiles much faster if they are made outside it.

    Attributes:
        found: For each candidate: its site, its group, and where its θ begins in `theta`.
        wanted: For each lazy value that candidates need: its row, its place in `theta`, and the
            entry before it of the same process.
        latest: For each lazy process, its last entry in `wanted`, or −1.
        factor: One process's Cholesky factor, with `rows`, `normals` and the `inverses` of its
            diagonal.
    """

    found: Any
    theta: Any
    wanted: Any
    latest: Any
    factor: Any
    rows: Any
    normals: Any
    inverses: Any
    matrices: Any
    chances: Any
    jumps: Any


def draw_errors(rng: Any, tables: Tables, drawn: Any, most_reads: int, out: Any) -> None:
    """Flips the bits of each lane's errors in its row of the packed array `out`.

    `drawn` has a row for each slot, and `most_reads` is the most that a lazy Gaussian has.
    """
    hazards = np.zeros((len(tables.pieces), len(out)))
    _fill_hazards(tables, drawn, np.zeros(len(out)), hazards)
    counts = np.diff(tables.member_starts)
    sizes = np.where(tables.pieces > 0, 3 * tables.pieces, 15)
    scratch = _Scratch(
        found=np.empty((len(tables.members), 3), dtype=np.int64),
        theta=np.empty(counts @ sizes),
        wanted=np.empty((len(tables.reads), 3), dtype=np.int64),
        latest=np.full(len(tables.blocks), -1),
        factor=np.empty((most_reads, most_reads)),
        rows=np.empty(most_reads, dtype=np.int64),
        normals=np.empty(most_reads),
        inverses=np.empty(most_reads),
        matrices=np.empty((5, 4, 4), dtype=complex),
        chances=np.empty(16),
        jumps=np.empty(tables.bounded.most_jumps),
    )
    _thin(rng, tables, drawn, hazards, counts, sizes, scratch, out)


@kernel(fastmath=True)
def _fill_hazards(tables: Tables, drawn: Any, along: Any, hazards: Any) -> None:
    """By group and lane, an h for which 1 − exp(−h) bounds the probability of an error."""
    lanes = len(along)
    for group in range(len(tables.pieces)):
        row, end = hazards[group], tables.term_starts[group + 1]
        for term in range(tables.term_starts[group], end):
            values = drawn[tables.terms[term, 1]]
            if term + 1 < end and tables.terms[term + 1, 0] == tables.terms[term, 0]:
                for lane in range(lanes):
                    along[lane] += values[lane]
            else:
                for lane in range(lanes):
                    row[lane] += (along[lane] + values[lane]) ** 2
                    along[lane] = 0.0
        scale, reach = max(1, tables.pieces[group]) / 4, tables.reach[group]
        for lane in range(lanes):
            bound = scale * (math.sqrt(row[lane]) + reach) ** 2
            row[lane] = min(_CERTAIN, bound / max(1 - bound, 1e-3))


@kernel()
def _thin(
    rng: Any,
    tables: Tables,
    drawn: Any,
    hazards: Any,
    counts: Any,
    sizes: Any,
    scratch: _Scratch,
    out: Any,
) -> None:
    found, theta, wanted, latest = scratch.found, scratch.theta, scratch.wanted, scratch.latest
    work, chances = scratch.matrices, scratch.chances
    for lane in range(drawn.shape[1]):
        candidates = used = asked = 0
        wait = rng.standard_exponential()
        for group in range(len(counts)):
            hazard, left = hazards[group, lane], counts[group]
            while wait < hazard * left:
                left -= min(left, int(wait / hazard) + 1)
                wait = rng.standard_exponential()
                site = tables.members[tables.member_starts[group] + left]
                found[candidates, 0], found[candidates, 1], found[candidates, 2] = site, group, used
                for axis in range(sizes[group]):
                    theta[used + axis] = 0.0
                for term in range(tables.term_starts[group], tables.term_starts[group + 1]):
                    theta[used + tables.terms[term, 0]] += drawn[tables.terms[term, 1], lane]
                for read in range(tables.read_starts[site], tables.read_starts[site + 1]):
                    process = tables.reads[read, 0]
                    wanted[asked, 0] = tables.reads[read, 2]
                    wanted[asked, 1] = used + tables.reads[read, 1]
                    wanted[asked, 2], latest[process] = latest[process], asked
                    asked += 1
                candidates, used = candidates + 1, used + sizes[group]
            wait -= hazard * left

        add_bounded(rng, tables.bounded, wanted, latest, theta, scratch.jumps)
        _add_gaussian(rng, tables, scratch)

        for candidate in range(candidates):
            site, group, first = found[candidate, 0], found[candidate, 1], found[candidate, 2]
            pieces, square = tables.pieces[group], 0.0
            for axis in range(sizes[group]):
                square += theta[first + axis] ** 2
            chance, hazard = rng.random(), hazards[group, lane]
            bound = max(1, pieces) * square / 4
            # Most candidates go here, as 1 − exp(−h) is at least h/(1 + h).
            if chance * hazard >= bound * (1 + hazard):
                continue
            if pieces:
                _run_chances(theta[first : first + 3 * pieces], chances)
            else:
                _pair_chances(theta[first : first + 15], work, chances)
            chance *= -math.expm1(-hazard)
            for pauli in range(1, 4 if pieces else 16):
                chance -= chances[pauli]
                if chance < 0:
                    _flip(tables, site, pauli, out[lane])
                    break


@kernel(fastmath=True)
def _add_gaussian(rng: Any, tables: Tables, scratch: _Scratch) -> None:
    """Draws each process's wanted values, by the Cholesky factor of their covariance."""
    _, theta, wanted, latest, factor, rows, normals, inverses, _, _, _ = scratch
    covariances = tables.covariances
    for process in range(len(latest)):
        entry, rank = latest[process], 0
        latest[process] = -1
        while entry >= 0:
            row = wanted[entry, 0]
            start = tables.blocks[process, 0] + row * tables.blocks[process, 1]
            whole = variance = covariances[start + row]
            value = 0.0
            for j in range(rank):
                rest = covariances[start + rows[j]]
                for k in range(np.uint64(j)):
                    rest -= factor[rank, k] * factor[j, k]
                share = rest * inverses[j]
                factor[rank, j] = share
                variance -= share * share
                value += share * normals[j]
            if variance > 1e-12 * whole:
                deviation = math.sqrt(variance)
                rows[rank], inverses[rank], normals[rank] = (
                    row,
                    1 / deviation,
                    rng.standard_normal(),
                )
                value += deviation * normals[rank]
                rank += 1
            theta[wanted[entry, 1]] += value
            entry = wanted[entry, 2]


@kernel(fastmath=True)
def _run_chances(theta: Any, chances: Any) -> None:
    """The twirl of the product of the pieces' rotations, which are multiplied as quaternions."""
    w, x, y, z = 1.0, 0.0, 0.0, 0.0
    for first in range(0, len(theta), 3):
        angle = math.sqrt(theta[first] ** 2 + theta[first + 1] ** 2 + theta[first + 2] ** 2)
        if angle > 0:
            a, scale = math.cos(angle / 2), math.sin(angle / 2) / angle
            b, c, d = scale * theta[first], scale * theta[first + 1], scale * theta[first + 2]
            w, x, y, z = (
                a * w - b * x - c * y - d * z,
                a * x + b * w + c * z - d * y,
                a * y + c * w + d * x - b * z,
                a * z + d * w + b * y - c * x,
            )
    chances[1], chances[2], chances[3] = x * x, y * y, z * z


@kernel(fastmath=True)
def _pair_chances(theta: Any, work: Any, chances: Any) -> None:
    """The twirl of exp(−i·θ·P/2), by a Taylor series for a part of θ that is then squared."""
    generator, square, inner, total, spare = work[0], work[1], work[2], work[3], work[4]
    size, squarings = 0.0, 0
    for angle in theta:
        size += abs(angle) / 2
    while size > 0.1:
        size, squarings = size / 2, squarings + 1
    for i in range(4):
        for j in range(4):
            generator[i, j] = 0
    for pauli in range(1, 16):
        half = theta[pauli - 1] / (2 << squarings)
        for i in range(4):
            generator[i, _COLUMNS[pauli, i]] -= 1j * half * _ENTRIES[pauli, i]
    _multiply(generator, generator, square)
    for i in range(4):
        for j in range(4):
            inner[i, j] = (i == j) / 2 + generator[i, j] / 6 + square[i, j] / 24
    _multiply(square, inner, total)
    for i in range(4):
        for j in range(4):
            total[i, j] += (i == j) + generator[i, j]
    for _ in range(squarings):
        _multiply(total, total, spare)
        total, spare = spare, total
    for pauli in range(1, 16):
        trace = 0j
        for i in range(4):
            trace += _ENTRIES[pauli, i] * total[_COLUMNS[pauli, i], i]
        chances[pauli] = (trace.real**2 + trace.imag**2) / 16


@kernel(fastmath=True)
def _multiply(a: Any, b: Any, out: Any) -> None:
    for i in range(4):
        for j in range(4):
            out[i, j] = (
                a[i, 0] * b[0, j] + a[i, 1] * b[1, j] + a[i, 2] * b[2, j] + a[i, 3] * b[3, j]
            )


@kernel()
def _flip(tables: Tables, site: int, pauli: int, bits: Any) -> None:
    for part in range(4):
        letter = pauli >> (part & 2) & 3
        if letter == 2 or letter == (3 if part & 1 else 1):
            entry = 4 * site + part
            for k in range(tables.symptom_starts[entry], tables.symptom_starts[entry + 1]):
                bits[tables.symptoms[k] >> 3] ^= 1 << (tables.symptoms[k] & 7)
