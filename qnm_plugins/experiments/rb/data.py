"""The `Data` value: what an RB experiment measured."""

import re
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray, invalid, read_only
from qnm_plugins.support.errors import InputError

_COLUMNS = ("lengths", "survival", "shots", "qubits", "interleaved")
# Whole numbers pass through floats, which hold them exactly up to about 9e15.
LARGEST = 10**15


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Data:
    """The outcome of RB on one qubit or two, with one entry for each random sequence that was run.

    Any list or array will do as an argument, and is kept as a read-only array. One value given
    for `shots`, `qubits` or `interleaved` stands for every entry.

    Attributes:
        lengths: The number of random Cliffords, without the last one, which inverts them.
        survival: The fraction of shots that ended in the expected state.
        shots: How many shots each fraction rests on; `None` if unknown or free of shot noise.
        qubits: The label of the qubit or pair, as text; `None` if there are no labels.
        interleaved: Whether a fixed gate followed each random Clifford.
        pulses_per_clifford: The average that turns an error per Clifford into one per pulse.
        asymptote: The survival of a fully mixed state, ½·(1 − P(1|0) + P(0|1)) for each qubit,
            multiplied. By default it is ½ on one qubit and ¼ on two.
        synthetic: Whether the data come from a simulation.
        num_qubits: 1, or 2 if the Cliffords are those of a pair.

    Examples:
        >>> import qnm_plugins as qnm
        >>> qnm.rb.Data([1, 10, 100], [0.99, 0.9, 0.45], shots=1000, num_qubits=2).asymptote
        0.25
    """

    lengths: NDArray[np.int64]
    survival: FloatArray
    shots: NDArray[np.int64] | None
    qubits: NDArray[np.str_] | None
    interleaved: NDArray[np.bool_]
    pulses_per_clifford: float | None
    asymptote: float
    synthetic: bool
    num_qubits: int

    def __init__(
        self,
        lengths: ArrayLike,
        survival: ArrayLike,
        *,
        shots: ArrayLike | None = None,
        qubits: ArrayLike | None = None,
        interleaved: ArrayLike = False,
        pulses_per_clifford: float | None = None,
        asymptote: float | None = None,
        synthetic: bool = False,
        num_qubits: int = 1,
    ) -> None:
        num_qubits = checked_num_qubits(num_qubits)
        asymptote = 0.5**num_qubits if asymptote is None else asymptote
        fractions = checks.real_array("survival", survival)
        if fractions.ndim != 1 or not fractions.size:
            raise invalid("survival", "a flat list with one fraction a sequence", survival)
        _require("survival", fractions, (fractions >= 0) & (fractions <= 1), "between 0 and 1")
        depths = _whole_numbers("lengths", lengths, least=0)
        if depths.shape != fractions.shape:
            must_be = f"{fractions.shape}, with one length for each entry of survival"
            raise invalid("The shape of lengths", must_be, depths.shape)

        def column(name: str, values: NDArray[Any]) -> NDArray[Any]:
            if values.shape not in ((), fractions.shape):
                must_be = f"one value or {fractions.size} values, one for each entry of survival"
                raise invalid(name, must_be, values.tolist())
            return read_only(np.broadcast_to(values, fractions.shape).copy())

        if shots is not None:
            shots = column("shots", _whole_numbers("shots", shots, least=1))
        if pulses_per_clifford is not None:
            pulses_per_clifford = checks.positive("pulses_per_clifford", pulses_per_clifford)
        checks.store(
            self,
            lengths=read_only(depths),
            survival=read_only(fractions + 0.0),
            shots=shots,
            qubits=None if qubits is None else column("qubits", _labels(qubits)),
            interleaved=column("interleaved", _flags(interleaved)),
            pulses_per_clifford=pulses_per_clifford,
            asymptote=checks.probability("asymptote", asymptote),
            synthetic=checks.instance("synthetic", synthetic, bool, "True or False"),
            num_qubits=num_qubits,
        )

    def select(
        self, *, qubit: int | str | tuple[int, int] | None = None, interleaved: bool | None = None
    ) -> "Data":
        """A part of the data.

        Args:
            qubit: A label in `qubits`. A pair's can be given by its numbers, as ``(0, 1)``.
            interleaved: True for the interleaved sequences, and False for the others.

        Returns:
            The entries that match all that is given.
        """
        keep = np.ones(len(self), dtype=bool)
        if qubit is not None:
            if self.qubits is None:
                raise InputError("These data name no qubits, so none can be chosen. Omit qubit.")
            keep &= self.qubits == _label_of(qubit, list(dict.fromkeys(self.qubits.tolist())))
        if interleaved is not None:
            keep &= self.interleaved == checks.instance("interleaved", interleaved, bool, "a bool")
        if not keep.any():
            kind = "interleaved" if interleaved else "reference"
            raise InputError(f"These data hold no {kind} sequences. Choose the other kind.")
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return replace(self, **{k: v[keep] for k, v in columns.items() if v is not None})

    def __len__(self) -> int:
        return len(self.lengths)

    def _key(self) -> tuple[Any, ...]:
        values = (getattr(self, field.name) for field in fields(self))
        return tuple(tuple(v.tolist()) if isinstance(v, np.ndarray) else v for v in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Data) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, which locks the arrays again.
        return partial(
            Data, **{field.name: getattr(self, field.name) for field in fields(self)}
        ), ()

    def __repr__(self) -> str:
        lengths = np.unique(self.lengths)
        kind = "Synthetic " * self.synthetic + "two-qubit " * (self.num_qubits == 2)
        return (
            f"<{kind}RB data: {len(self)} sequences at "
            f"{len(lengths)} lengths from {lengths[0]} to {lengths[-1]}>"
        )


def checked_num_qubits(num_qubits: object) -> int:
    checked = checks.whole("num_qubits", num_qubits)
    if checked not in (1, 2):
        raise invalid("num_qubits", "1 or 2", num_qubits)
    return checked


def _label_of(qubit: object, labels: list[str]) -> str:
    """The label that a caller means. A pair matches by its numbers, so "0,1" finds "q0-q1"."""
    numbers = re.findall(r"[0-9]+", str(qubit))
    alike = [label for label in labels if re.findall(r"[0-9]+", label) == numbers]
    if len(numbers) == 2 and len(alike) == 1:
        return alike[0]
    return checks.one_of("qubit", str(qubit), labels)


def _require(name: str, values: FloatArray, good: NDArray[np.bool_], must_be: str) -> None:
    bad = np.flatnonzero(~good)
    if bad.size:
        raise invalid(f"{name}[{bad[0]}]" if values.ndim else name, must_be, values.flat[bad[0]])


def _whole_numbers(name: str, given: Any, *, least: int) -> NDArray[np.int64]:
    values = checks.real_array(name, given)
    good = (values == np.rint(values)) & (values >= least) & (values <= LARGEST)
    _require(name, values, good, f"a whole number from {least} to {LARGEST:.0e}")
    return values.astype(np.int64)


def _labels(given: Any) -> NDArray[np.str_]:
    texts = np.asarray(given, dtype=object).astype(str)
    distinct, places = np.unique(texts, return_inverse=True)
    # A spreadsheet or an array of floats writes qubit 3 as 3.0.
    labels = [re.sub(r"^([0-9]+)\.0+$", r"\1", text.strip()) for text in distinct.tolist()]
    for label in labels:
        if not label or not label.isprintable():
            raise invalid("Each of qubits", "a number or a name on one line", label)
    return np.array(labels, dtype=str)[places.ravel()].reshape(texts.shape)


def _flags(given: Any) -> NDArray[np.bool_]:
    values = np.asarray(given, dtype=object)
    if any(value not in (False, True) for value in values.flat):
        raise invalid("interleaved", "True or False", given)
    return values.astype(bool)
