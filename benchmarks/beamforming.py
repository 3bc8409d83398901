"""Sum-rate beamforming: "local" beside WMMSE and a CVXPY loop, and proofs beside SCIP."""

import time
from functools import partial

import cvxpy as cp
import numpy as np
import pyscipopt as scip

from .families import Array, Model
from .harness import Run, begin, command_line, percent, row, run_cvxratio, table, times
from .isolation import isolated

POWER = 10.0  # beside a noise of 1
TOLERANCE = 1e-6  # the peers stop when a step gains less than this share


def channels(users: int, antennas: int, seed: int) -> Array:
    """Rayleigh fading, with path gains that differ by up to 15 dB."""
    generator = np.random.default_rng(seed)
    fading = generator.normal(size=(users, antennas)) + 1j * generator.normal(size=(users, antennas))
    return fading / np.sqrt(2) * 10 ** generator.uniform(-0.5, 0.25, (users, 1))


def sum_rate(H: Array) -> Model:
    """As people type it, one term at a time."""
    users, antennas = H.shape
    W = cp.Variable((antennas, users), complex=True)
    heard = [[cp.abs(H[k] @ W[:, j]) ** 2 for j in range(users)] for k in range(users)]
    rates = [cp.log(1 + own[k] / (sum(own[:k] + own[k + 1 :]) + 1)) for k, own in enumerate(heard)]
    return cp.Maximize(sum(rates)), [cp.sum_squares(W) <= POWER]


def _signal_and_noise(H: Array, W: Array) -> tuple[Array, Array]:
    heard = H @ W
    return heard.diagonal(), (np.abs(heard) ** 2).sum(axis=1) - np.abs(heard.diagonal()) ** 2 + 1


def _full_power(W: Array) -> Array:
    return W * np.sqrt(POWER) / np.linalg.norm(W)


def wmmse(H: Array) -> Run:
    """Shi, Razaviyayn, Luo and He (2011), from matched filters. The power limit is folded into the noise."""
    start, W, last = time.perf_counter(), H.conj().T, 0.0
    while True:
        signal, noise = _signal_and_noise(H, _full_power(W))
        total = noise + np.abs(signal) ** 2
        receiver, weight = signal / total, total / noise
        if (rate := float(np.log(weight).sum())) - last < TOLERANCE * rate:
            return Run(time.perf_counter() - start, "stationary", rate)
        last, price = rate, weight * np.abs(receiver) ** 2
        normal = (H.conj().T * price) @ H + price.sum() / POWER * np.eye(H.shape[1])
        W = np.linalg.solve(normal, H.conj().T * (weight * receiver))


def quadratic_transform(H: Array, limit: float) -> Run:
    """Shen and Yu (2018), from matched filters, as a vectorised DPP problem that compiles once. It stops at `limit`."""
    users, antennas = H.shape
    W, heard = cp.Variable((antennas, users), complex=True), cp.Variable((users, users), complex=True)
    y, y_squared = cp.Parameter(users, complex=True), cp.Parameter(users, nonneg=True)
    others = cp.multiply(1 - np.eye(users), heard)
    interference = cp.sum_squares(cp.hstack([cp.real(others), cp.imag(others)]), axis=1)
    sinr = 2 * cp.real(cp.multiply(cp.conj(y), cp.diag(heard))) - cp.multiply(y_squared, interference + 1)
    start = time.perf_counter()
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log1p(sinr))), [heard == H @ W, cp.sum_squares(W) <= POWER])
    beams, last = _full_power(H.conj().T), 0.0
    while True:
        signal, noise = _signal_and_noise(H, beams)
        rate, seconds = float(np.log1p(np.abs(signal) ** 2 / noise).sum()), time.perf_counter() - start
        if rate - last < TOLERANCE * rate or seconds > limit:
            return Run(seconds, "stationary" if seconds <= limit else "time-out", rate)
        last, y.value, y_squared.value = rate, signal / noise, np.abs(signal / noise) ** 2
        try:
            problem.solve(solver=cp.CLARABEL, enforce_dpp=True, accept_unknown=True)  # a rough step will do
        except cp.SolverError:
            return Run(time.perf_counter() - start, "solver error", rate)
        beams = W.value


def run_local(users: int, antennas: int, seed: int) -> Run:
    return run_cvxratio(sum_rate(channels(users, antennas, seed)), method="local")


def run_scip(H: Array, limit: float, products: bool) -> Run:
    """It gets fixed phases and a bound on each variable. The SINR is a quotient, or with `products` a product."""
    users, antennas = H.shape
    model = scip.Model()
    model.hideOutput()
    radius = np.sqrt(POWER)
    beams = [[model.addVar(lb=-radius, ub=radius) for _ in range(2 * antennas)] for _ in range(users)]
    model.addCons(scip.quicksum(v * v for beam in beams for v in beam) <= POWER)
    rates = []
    for k, h in enumerate(H):
        reach, parts = radius * np.linalg.norm(h), []
        for beam in beams:
            parts.append([model.addVar(lb=-reach, ub=reach) for _ in range(2)])
            for part, weights in zip(parts[-1], (np.r_[h.real, -h.imag], np.r_[h.imag, h.real]), strict=True):
                model.addCons(part == scip.quicksum(float(c) * v for c, v in zip(weights, beam, strict=True)))
        signal, imaginary = parts.pop(k)
        model.addCons(signal >= 0)
        model.addCons(imaginary == 0)
        noise, sinr, rate = model.addVar(lb=1, ub=1 + reach**2), model.addVar(ub=reach**2), model.addVar()
        model.addCons(noise >= 1 + scip.quicksum(v * v for pair in parts for v in pair))
        model.addCons(sinr * noise <= signal * signal if products else sinr <= signal * signal / noise)
        model.addCons(rate <= scip.log(1 + sinr))
        rates.append(rate)
    model.setObjective(scip.quicksum(rates), "maximize")
    model.setParams({"limits/time": limit, "limits/gap": 1e-4})
    model.optimize()
    status = "optimal" if model.getStatus() in ("optimal", "gaplimit") else model.getStatus()
    return Run(model.getSolvingTime(), status, model.getObjVal() if model.getNSols() else None, model.getDualbound())


def local_table(sizes: list[tuple[int, int, int]], first: int, limit: float) -> None:
    columns = "Users x antennas", "Draws", "Rate", "WMMSE's", "The loop's", "Seconds", "Speed-up over the loop"
    table('"local"', *columns, "Time / WMMSE's", "Peak MB")
    run_local(2, 2, 0), quadratic_transform(channels(2, 2, 0), limit)
    for users, antennas, draws in sizes:
        runs = [
            (run_local(users, antennas, seed), wmmse(H), quadratic_transform(H, limit))
            for seed in range(first, first + draws)
            for H in [channels(users, antennas, seed)]
        ]
        rates, (ours, numpy, loop) = (
            np.mean([[getattr(run, field) for run in three] for three in runs], axis=0)
            for field in ("value", "seconds")
        )
        memory = isolated(partial(run_local, users, antennas, first), partial(run_local, 2, 2, 0), limit).megabytes
        cut_short = sum(three[2].status != "stationary" for three in runs)
        speed_up = times(loop / ours) + (f" (the loop stopped early {cut_short} times)" if cut_short else "")
        row(
            f"{users} x {antennas}",
            draws,
            *(f"{rate:.5f}" for rate in rates),
            ours,
            speed_up,
            times(ours / numpy),
            memory,
        )


def proof_table(beams: list[int], seeds: list[int], limit: float) -> None:
    table("Proofs, with as many antennas as beams", "Beams", "Seed", "cvxratio, s", "Its gap", "SCIP, s", "Its gap")
    for count in beams:
        for seed in seeds:
            H = channels(count, count, seed)
            ours = run_cvxratio(sum_rate(H), method="global", time_limit=limit)
            peers = [run_scip(H, limit, products) for products in (False, True)]
            theirs = min(peers, key=lambda run: (0, run.seconds) if run.proved else (1, run.gap or np.inf))
            cut_off = any(
                a.value and b.bound and a.value > b.bound * (1 + 1e-5) for a, b in ((ours, theirs), (theirs, ours))
            )
            row(
                count,
                f"{seed}{' CONTRADICTION' * cut_off}",
                ours.seconds,
                percent(ours.gap),
                theirs.seconds,
                percent(theirs.gap),
            )


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--proofs", type=int, nargs="*", metavar="BEAMS", help="prove these numbers of beams instead")
    parser.add_argument("--seeds", type=int, nargs="+", default=[100], help="for local solves, only the first counts")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each solve")
    options = parser.parse_args()
    begin("pyscipopt")
    if options.proofs is not None:
        proof_table(options.proofs or ([2] if options.quick else [2, 3, 4, 5]), options.seeds, options.limit)
    else:
        sizes = [(3, 3, 2)] if options.quick else [(4, 4, 50), (8, 16, 20), (32, 64, 3)]
        local_table(sizes, options.seeds[0], options.limit)


if __name__ == "__main__":
    main()
