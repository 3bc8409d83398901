"""Draw the README's picture: python docs/images/draw.py"""

from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from cvxratio import RatioProblem, plot

PEAKS = np.array([[2.2, 2.6], [7.2, 6.4], [7.4, 1.8], [3.0, 7.4]])
HEIGHTS, WIDTHS = np.array([2.6, 3.0, 1.6, 2.0]), np.array([3.0, 2.2, 2.4, 2.6])
START = np.array([0.6, 0.5])


def main() -> None:
    x = cp.Variable(2, nonneg=True, name="x", value=START)
    denominators = [cp.sum_squares(x - peak) + width for peak, width in zip(PEAKS, WIDTHS, strict=True)]
    problem = RatioProblem.from_ratios(list(HEIGHTS), denominators, [x <= 9.5, cp.sum(x) <= 16], sense="max")

    local_value, local_point = problem.solve(method="MN"), x.value
    x.value = START
    problem.solve()
    if problem.status != "optimal" or problem.value < 1.1 * local_value:
        raise SystemExit("The picture must show a local optimum and a better, proved one. Choose another start.")

    plt.rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False})
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), width_ratios=[1.05, 1], layout="constrained")
    plot.landscape(problem, left).set_title("A sum of four ratios, maximised")
    left.get_legend().remove()
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "none", "alpha": 0.9}
    for text, point, offset in [
        ("start", START, (9, -2)),
        ("MN stops here", local_point, (-28, 24)),
        ("solve() proves this", x.value, (-62, 15)),
    ]:
        left.annotate(text, point, offset, textcoords="offset points", bbox=box)
    plot.bounds(problem, right).set(title="The bound meets the answer", ylabel="")
    figure.savefig(Path(__file__).with_name("readme.png"), dpi=110)


if __name__ == "__main__":
    main()
