"""The classical bits and variables of many shots, and Qiskit's expressions over them."""

import operator
from collections.abc import Mapping, Sequence
from uuid import UUID

import numpy as np
from numpy.typing import NDArray
from qiskit import circuit as qk
from qiskit.circuit.classical import expr, types

from qnm_plugins.engines.statevector.states import Rows
from qnm_plugins.support.errors import InputError

# Python integers, one for each shot, because a register can have any width.
Values = NDArray[np.object_]

_BINARY = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
}


class Memory:
    """Everything starts at zero. Each method acts on the shots listed in `rows`."""

    def __init__(self, columns: Mapping[qk.Clbit, int], shots: int) -> None:
        self._columns = columns
        self._bits = np.zeros((shots, len(columns)), dtype=np.uint8)
        self._variables: dict[UUID, Values] = {}

    def write(self, clbit: qk.Clbit, rows: Rows, bits: NDArray[np.int64] | Values) -> None:
        self._bits[rows, self._columns[clbit]] = bits

    def keys(self, rows: Rows) -> list[str]:
        """Each shot's bits, as Aer writes them."""
        return list(map(hex, self._number(list(self._columns), rows)))

    def store(self, store: qk.Store, rows: Rows) -> None:
        target, values = store.lvalue, self.value(store.rvalue, rows)
        if isinstance(target, expr.Index):
            place, target = self.value(target.index, rows), target.target
            values = self.value(target, rows) & ~(1 << place) | values << place
        if target.standalone:
            self._variable(target.var)[rows] = values
        else:
            for shift, clbit in enumerate(_clbits(target.var)):
                self.write(clbit, rows, values >> shift & 1)

    def choices(self, branch: qk.IfElseOp | qk.SwitchCaseOp, rows: Rows) -> Rows:
        """The block that each shot takes, or the number of blocks if it takes none."""
        if isinstance(branch, qk.IfElseOp):
            condition = branch.condition
            if isinstance(condition, tuple):
                return (self.value(condition[0], rows) != int(condition[1])).astype(np.int64)
            return (self.value(condition, rows) == 0).astype(np.int64)
        cases = [labels for labels, _ in branch.cases_specifier()]
        blocks = {label: block for block, labels in enumerate(cases) for label in labels}
        otherwise = blocks.get(qk.CASE_DEFAULT, len(cases))
        return np.array([blocks.get(value, otherwise) for value in self.value(branch.target, rows)])

    def value(self, node: expr.Expr | qk.Clbit | qk.ClassicalRegister, rows: Rows) -> Values:
        """Of a bit, a register or an expression."""
        if not isinstance(node, expr.Expr):
            return self._number(_clbits(node), rows)
        if node.type.kind not in (types.Bool, types.Uint):
            raise _unsupported(node.type)
        mask = (1 << getattr(node.type, "width", 1)) - 1
        return self._unmasked(node, rows).astype(object) & mask

    def _unmasked(self, node: expr.Expr, rows: Rows) -> Values | NDArray[np.bool_]:
        if isinstance(node, expr.Var):
            return self._variable(node.var)[rows] if node.standalone else self.value(node.var, rows)
        if isinstance(node, expr.Value):
            return np.full(len(rows), int(node.value), dtype=object)
        if isinstance(node, expr.Cast):
            operand = self.value(node.operand, rows)
            return operand != 0 if node.type.kind is types.Bool else operand
        if isinstance(node, expr.Index):
            return self.value(node.target, rows) >> self.value(node.index, rows)
        if isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
            return ~self.value(node.operand, rows)
        if isinstance(node, expr.Binary) and node.op.name in _BINARY:
            return _BINARY[node.op.name](self.value(node.left, rows), self.value(node.right, rows))
        raise _unsupported(getattr(node, "op", node))

    def _variable(self, name: UUID) -> Values:
        return self._variables.setdefault(name, np.zeros(len(self._bits), dtype=object))

    def _number(self, clbits: Sequence[qk.Clbit], rows: Rows) -> Values:
        bits = self._bits[rows][:, [self._columns[clbit] for clbit in clbits]]
        number = np.zeros(len(rows), dtype=object)
        for first in range(0, len(clbits), 62):
            word = bits[:, first : first + 62]
            number += (word @ (1 << np.arange(word.shape[1]))).astype(object) << first
        return number


def _clbits(bits: qk.Clbit | qk.ClassicalRegister) -> list[qk.Clbit]:
    return [bits] if isinstance(bits, qk.Clbit) else list(bits)


def _unsupported(what: object) -> InputError:
    return InputError(
        f"A classical expression uses {what}. Write it with bits and unsigned integers, and "
        "without division."
    )
