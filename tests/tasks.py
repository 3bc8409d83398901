"""Solve with another table of tasks. Each function takes pytest's `monkeypatch`."""

from dataclasses import replace

from cvxratio import _driver


def use_table(monkeypatch, *entries):
    monkeypatch.setattr(_driver, "TABLE", entries)


def switch_off(monkeypatch, *names):
    assert set(names) <= {entry.task.name for entry in _driver.TABLE}
    use_table(monkeypatch, *(entry for entry in _driver.TABLE if entry.task.name not in names))


def keep_only(monkeypatch, *names):
    switch_off(monkeypatch, *({entry.task.name for entry in _driver.TABLE} - set(names)))


def shrink_budgets(monkeypatch, factor):
    use_table(monkeypatch, *(replace(entry, budget=entry.budget / factor) for entry in _driver.TABLE))


def tasks_of(problem, gave=None):
    """The names of those that ran, or of the one that gave the "point" or the "bound"."""
    return [task["name"] for task in problem.solver_stats.extra_stats["tasks"] if gave is None or task[gave]]
