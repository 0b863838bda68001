"""The error of modelled gates that is no rotation of the qubits, and so has no memory.

It has leaked, or has changed the gate's environment. It holds all that Lindblad operators do.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.channel import Channel, conjugated, from_deviation, matrix_expm1
from qnm_plugins.channels.control import Control, Noise, gate_models, ideal_unitary
from qnm_plugins.channels.couplings import Coupling, couplings_of
from qnm_plugins.channels.gates.model import GateModel
from qnm_plugins.channels.gates.response import (
    Curves,
    Incoherent,
    jump_responses,
    noise_response,
    side_by_side,
)
from qnm_plugins.channels.paulis import chi_to_ptm, pauli_basis, transfer_matrix
from qnm_plugins.channels.sequence import cross_integral, positive_part, spectral_integral
from qnm_plugins.channels.toggling import Components
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.spectra.models import White
from qnm_plugins.support.checks import ComplexArray, FloatArray


class IncoherentError(NamedTuple):
    """A channel, and how much of its average gate error comes from outside a measured band."""

    channel: Channel
    outside_error: float


def incoherent_error(
    control: Control, noise: Noise, *, with_carrier: bool = False
) -> IncoherentError | None:
    """That of all the control's modelled gates, after the control, or `None` if it has none.

    With `with_carrier`, it also holds the rotations that `components` leaves out when `slow`.
    """
    total = None
    for index, segment in enumerate(control):
        if segment.piece is not None and segment.piece.number == 0:
            channel, outside = _of_gate(segment.piece.model, noise, with_carrier)
            channel = conjugated(channel, transfer_matrix(ideal_unitary(control[index:], 2)))
            if total is not None:
                channel, outside = total.channel.then(channel), total.outside_error + outside
            total = IncoherentError(channel, outside)
    return total


def incoherent_components(control: Control, coupling: Coupling) -> Iterator[Components]:
    """For each modelled gate, components that count toward its error as a rotation's would."""
    for model in gate_models(control):
        response = noise_response(model, coupling.operator, coupling.positions)
        if response is not None:
            functions, kraus, _ = response.rest
            wrong = kraus[..., 1:].reshape(len(kraus), -1)
            squares, axes = np.linalg.eigh((wrong @ wrong.conj().T).real)
            weighted = functions.vectors @ (2 * axes * np.sqrt(np.maximum(squares, 0)))
            yield _components(model, functions._replace(vectors=weighted))


@lru_cache(maxsize=256)
def _of_gate(model: GateModel, noise: Noise, with_carrier: bool) -> IncoherentError:
    """The error before one gate."""
    chi = np.zeros((16, 16), dtype=complex)
    leakage = outside = 0.0
    for parts, spectra, cross in _processes(model, noise, with_carrier):
        whole, assumed = _integrals(model, parts, spectra, cross)
        kraus, leaks = np.concatenate([part.kraus for part in parts]), parts[0].leaks
        chi += _sandwich(whole, kraus)
        leakage += 2 * _sandwich(whole, kraus[:, leaks]).trace().real
        outside += 2 * _sandwich(assumed, kraus).diagonal()[1:].sum().real * 4 / 5

    # Each term P·ρ·Q comes with −Q·P·ρ, which keeps the trace, and all of it with its adjoint.
    basis = pauli_basis(2)
    products = np.tensordot(np.tensordot(chi, basis, (1, 0)), basis, ((0, 2), (0, 1)))
    chi[:, 0] -= np.tensordot(basis, products, ((1, 2), (1, 0))) / 4
    generator = 2 * (chi_to_ptm(2) @ chi.ravel()).real.reshape(16, 16)
    generator[0] = 0
    channel = from_deviation(matrix_expm1(generator), -math.expm1(-max(leakage, 0.0)))
    return IncoherentError(channel, outside)


def _processes(
    model: GateModel, noise: Noise, with_carrier: bool
) -> Iterator[tuple[list[Incoherent], list[Spectrum], CrossSpectrum | None]]:
    """What each independent process acts through, with a spectrum for each of those."""
    for process, couplings in itertools.groupby(couplings_of(noise), lambda c: c.process):
        found = [(noise_response(model, c.operator, c.positions), c.spectrum) for c in couplings]
        responses = [response for response, _ in found if response is not None]
        spectra = [spectrum for response, spectrum in found if response is not None]
        if responses:
            yield [response.rest for response in responses], spectra, process.cross
            if with_carrier and model.carrier:
                yield [_as_incoherent(r.carrier) for r in responses], spectra, process.cross
    if noise.gate.jump_rate:
        for jump in jump_responses(model):
            yield [jump.rest], [White(2 * noise.gate.jump_rate)], None


def _as_incoherent(rotation: Curves) -> Incoherent:
    return Incoherent(rotation, (np.eye(16)[1:, None] / 2).astype(complex), np.zeros(1, dtype=bool))


def _integrals(
    model: GateModel,
    parts: Sequence[Incoherent],
    spectra: Sequence[Spectrum],
    cross: CrossSpectrum | None,
) -> tuple[FloatArray, FloatArray]:
    """The `ordered_integral` over all the parts' functions, and what unmeasured bands add to it."""
    edges = [0, *itertools.accumulate(len(part.kraus) for part in parts)]
    both = np.zeros((2, edges[-1], edges[-1]))
    for part, spectrum, (low, high) in zip(parts, spectra, itertools.pairwise(edges), strict=True):
        own = _components(model, part.functions)
        both[:, low:high, low:high] = spectral_integral(own, spectrum, model.duration)
    if cross is not None and len(parts) == 2:
        joined = _components(model, side_by_side([part.functions for part in parts]))
        both[0] += cross_integral(joined, edges[1], cross, model.duration)
    return positive_part(both[0]), both[1]


def _components(model: GateModel, curves: Curves) -> Components:
    durations = np.full(model.pieces, model.duration / model.pieces)
    return Components(durations, np.tile(curves.frequencies, (model.pieces, 1)), curves.vectors)


def _sandwich(integral: FloatArray, kraus: ComplexArray) -> ComplexArray:
    """Σ D_rs·K_s·ρ·K_r† over the functions and the Kraus operators, as a matrix over Paulis."""
    return np.tensordot(kraus, np.tensordot(integral, kraus.conj(), (0, 0)), ((0, 1), (0, 1)))
