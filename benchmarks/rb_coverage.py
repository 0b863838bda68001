"""How often the RB fit's 95 % interval holds the truth, and how often it cries "not exponential".

Run as ``python -m benchmarks.rb_coverage [EXPERIMENTS]``. With one channel per gate, every
experiment is simulated afresh and the truth is `predict`. With trajectories, experiments draw their
sequences from a large simulated pool, and the truth is the fit to the whole pool.
"""

import sys
import warnings

import numpy as np

import qnm_plugins as qnm

SPAM = {"rabi_hz": 50e3, "readout_error": (0.01, 0.03), "reset_error": 0.005}
WHITE = qnm.Device(dephasing=qnm.White(20.0), **SPAM)
SLOW = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(rms=500, tau_c=1e-3), **SPAM)
POOL = 1500


def with_channels(device, lengths, sequences, shots):
    def experiment(seed):
        return qnm.rb.simulate(device, lengths, sequences, shots, "gate", seed)

    return experiment, qnm.rb.predict(device)


def from_pool(pool, sequences, shots):
    lengths, survival = pool.lengths[::POOL], pool.survival.reshape(-1, POOL)

    def experiment(seed):
        rng = np.random.default_rng(seed)
        chances = np.concatenate([rng.choice(row, sequences) for row in survival])
        return qnm.rb.Data(
            np.repeat(lengths, sequences),
            rng.binomial(shots, chances) / shots,
            shots=shots,
            asymptote=pool.asymptote,
        )

    return experiment, qnm.rb.fit(pool, resamples=200).error_per_clifford


def cases():
    yield "white, B fitted, 20 × 100", with_channels(WHITE, [1, 100, 300, 700, 1500], 20, 100)
    yield "white, B held, 20 × 100", with_channels(WHITE, [1, 20, 50, 100], 20, 100)
    yield "white, B held, 4 × 100", with_channels(WHITE, [2, 64, 256], 4, 100)
    pool = qnm.rb.simulate(SLOW, [2, 25, 60, 150], POOL, 20, "shot", 0, shot_noise=False)
    yield "slow, trajectories, 50 × 1000", from_pool(pool, 50, 1000)
    yield "slow, trajectories, 10 × 1000", from_pool(pool, 10, 1000)


def main(experiments):
    warnings.simplefilter("ignore", qnm.AccuracyWarning)
    print(f"{'noise, sequences × shots':<32}covered  too low  too high  flagged  refused   bias")
    for name, (experiment, truth) in cases():
        fits = []
        for seed in range(experiments):
            try:
                fits.append(qnm.rb.fit(experiment(seed), resamples=400, seed=seed))
            except qnm.InputError:
                continue
        low, high = np.transpose([fit.interval for fit in fits])
        shares = [
            np.mean((low <= truth) & (truth <= high)),
            np.mean(high < truth),
            np.mean(low > truth),
            np.mean([not fit.is_exponential for fit in fits]),
            1 - len(fits) / experiments,
            np.mean([fit.error_per_clifford for fit in fits]) / truth - 1,
        ]
        print(f"{name:<30}" + "".join(f"{share:9.1%}" for share in shares), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
