"""A Qiskit circuit run on the state-vector interpreter, with its result in Aer's form."""

from collections import Counter

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.result.models import ExperimentResult, ExperimentResultData

from qnm_plugins.adapters.aer.backend import Options
from qnm_plugins.adapters.aer.classical import Memory
from qnm_plugins.adapters.aer.frontend import QiskitFrontend
from qnm_plugins.engines.statevector.interpreter import Interpreter


def interpreted(
    circuit: QuantumCircuit,
    interpreter: Interpreter[Memory],
    frontend: QiskitFrontend,
    seed: np.random.SeedSequence,
    options: Options,
) -> ExperimentResult:
    """Runs the shots of an interpreter that was prepared for this circuit with this frontend."""
    counts, memory = Counter[str](), []
    for batch in interpreter.run(options["shots"], seed):
        keys = batch.memory.keys(np.arange(batch.size))
        counts.update(keys)
        if options["memory"]:
            memory += keys
    data = {"counts": dict(counts), "memory": memory or None} if frontend.measures else {}
    for label, save in frontend.saves.items():
        if (saved := save.data()) is not None:
            data[label] = saved
    header = {
        "name": circuit.name,
        "metadata": circuit.metadata,
        "n_qubits": circuit.num_qubits,
        "memory_slots": circuit.num_clbits,
        "qreg_sizes": [[register.name, register.size] for register in circuit.qregs],
        "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
    }
    return ExperimentResult(
        options["shots"],
        success=True,
        data=ExperimentResultData(**data),
        status="DONE",
        header=header,
        metadata={"method": "statevector"},
    )
