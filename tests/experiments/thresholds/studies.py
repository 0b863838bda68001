"""Small sweeps that several test files share."""

import qnm_plugins as qnm

# At the scale p, the noise that Stim's generator writes for the probability p/1000.
UNIFORM = qnm.Device(
    rabi_hz=1e5,
    two_qubit_time=1e-5,
    one_qubit_error=1e-3 * 2 / 3,
    two_qubit_error=1e-3 * 4 / 5,
    readout_error=1e-3,
    reset_error=1e-3,
)
UNIFORM_FILE = "version = 1\n" + "".join(
    f"{name} = {value!r}\n"
    for name, value in vars(UNIFORM).items()
    if isinstance(value, float) and value
)


def small_sweep(device=UNIFORM, values=(30, 60), **changes):
    options = {
        "code": "repetition_code:memory",
        "distances": (3, 5),
        "depolarizing": False,
        "max_shots": 4000,
        "max_errors": 150,
        "seed": 1,
        "executor": 1,
    }
    return qnm.thresholds.sweep(device, values, **options | changes)
