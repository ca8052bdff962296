"""Hold the product's results and verdicts against the oracle's, and against each other."""

from dataclasses import dataclass, field
from itertools import islice

from mcp_clearing import ClearingError, clear, verify

from .model import Model
from .rules.euphemia import PENALTY, penalty
from .search import is_equilibrium_market, valid_results

EXACT_METHODS = ("primal-dual", "decomposition", "auto")
ROUTES = {method: {"approach": "exact", "exact_method": method} for method in EXACT_METHODS} | {
    f"approach {number}": {"approach": number} for number in (1, 2, 3)
}
AUDITED = 3  # how many of the oracle's results, from the best down, go through the audit
PROVEN_GAP = 1.0  # EUR; what docs/rules.md allows the status `optimal`
ROUNDING = 0.02  # EUR
PENALTY_ROUNDING = PENALTY * 1e-5  # EUR; the audit's tolerance on power, at the penalty's price


@dataclass
class Trial:
    """What became of one market. `valid` is None where the oracle does not apply, and empty if nothing is valid."""

    case: object
    valid: list | None
    results: dict = field(default_factory=dict)
    errors: dict = field(default_factory=dict)

    def extra_penalty(self, result, other):
        """How much more `result` loses to curtailment by ratio than `other`, in EUR."""
        ours, theirs = (penalty(Model(self.case), self.case, r.steps["accepted"].tolist()) for r in (result, other))
        return ours - theirs if abs(ours - theirs) > PENALTY_ROUNDING else 0.0

    def lead(self, result, other):
        """How much better `result` is than `other`, in EUR."""
        return result.welfare - other.welfare - self.extra_penalty(result, other)


def run_trial(case, routes=ROUTES):
    trial = Trial(case, list(islice(valid_results(case), AUDITED)) if is_equilibrium_market(case) else None)
    for route in routes:
        try:
            trial.results[route] = clear(case, **ROUTES[route])
        except ClearingError as error:
            trial.errors[route] = str(error)
    return trial


def valid_but_rejected(trial):
    for rank, result in enumerate(trial.valid or [], 1):
        for finding in verify(trial.case, result).violations.head(1).itertuples():
            yield f"the oracle's result {rank} ({result.welfare:.2f}) breaks '{finding.rule}': {finding.message}"


def false_optima(trial):
    for route, result in trial.results.items():
        if trial.valid and result.status == "optimal" and trial.lead(trial.valid[0], result) > PROVEN_GAP:
            yield f"{route} calls {result.welfare:.2f} optimal, but the oracle has {trial.valid[0].welfare:.2f}"


def better_than_possible(trial):
    for route, result in trial.results.items() if trial.valid is not None else ():
        if trial.valid and trial.lead(result, trial.valid[0]) <= ROUNDING:
            continue
        ceiling = next(valid_results(trial.case, withdraw_freely=True), None)
        if ceiling is None or trial.lead(result, ceiling) > ROUNDING:
            yield f"{route} has {result.welfare:.2f}, and the oracle finds no valid result as good"


def broken_bounds(trial):
    rivals = dict(trial.results)  # `clear` has audited these
    rivals |= {f"the oracle's result {rank}": result for rank, result in enumerate(trial.valid or [], 1)}
    for route, result in trial.results.items():
        welfares = {name: rival.welfare for name, rival in rivals.items() if trial.extra_penalty(rival, result) <= 0}
        best = max(welfares, key=welfares.get)
        if welfares[best] > result.welfare_bound + ROUNDING:
            yield f"{route} gives the bound {result.welfare_bound:.2f}, but {best} has {welfares[best]:.2f}"


def missed_results(trial):
    if trial.valid or trial.results:
        for route, message in trial.errors.items():
            yield f"{route} fails on a market with a valid result: {message}"


CHECKS = (valid_but_rejected, false_optima, better_than_possible, broken_bounds, missed_results)


def faults(trial):
    return [(check.__name__, message) for check in CHECKS for message in check(trial)]
