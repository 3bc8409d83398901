"""Solve the three problems of Jong's paper, first by its method and then with a proof."""

from cvxratio import RatioProblem

from . import families
from .harness import precise, row, say, table
from .paper import problem_1, problem_2


def main() -> None:
    models = {
        "Problem 1": problem_1(),
        "Problem 2": problem_2(),
        "Problem 3, n = N = 10": families.quadratic_model(families.quadratic_data(10, 10, seed=0)),
    }
    table("The paper's problems", "Problem", "Method", "Status", "Value", "Bound", "Convex solves")
    for name, model in models.items():
        for method in ("MN", "auto"):
            problem = RatioProblem(*model)
            problem.solve(method, warm_start=False)
            solves = problem.solver_stats.extra_stats["solves"]
            row(name, method, problem.status, precise(problem.value), precise(problem.bound), solves)
    say('"stationary" is a local answer. "optimal" is proved: no feasible point is better than the bound.')


if __name__ == "__main__":
    main()
