"""The default method on the kinds of matrices that need its moves."""

import json
import math
import os
from pathlib import Path

import numpy as np
import oracles
import pytest
from scipy import stats

import deepar_lab as dl
from benchmarks import instances
from deepar_lab._engine.base import OutOfTimeError, costs
from deepar_lab._engine.planning import moves, pilots, planner, road
from deepar_lab._engine.planning.chances_question import ChancesQuestion
from deepar_lab._engine.planning.sum_question import SumQuestion


@pytest.fixture
def tried(monkeypatch):
    """List the recipes that are tried."""
    recipes, run_pilot = [], pilots.run_pilot

    def noting(trials, *arguments):
        recipes.append(trials.recipe)
        return run_pilot(trials, *arguments)

    monkeypatch.setattr(pilots, "run_pilot", noting)
    return recipes


@pytest.fixture
def free_moves(monkeypatch, tried):
    """Make every move look free, and list the recipes that are tried."""
    monkeypatch.setattr(moves, "_ARRANGING_PAYS", 1e-9)
    monkeypatch.setattr(moves, "_TIGHTENING_PAYS", 1e-9)
    monkeypatch.setattr(costs, "SAMPLER_CALL", 0)
    return tried


def test_a_hard_certificate_begins_with_columns_of_rejection(monkeypatch):
    roulettes, by_trials = [], SumQuestion.by_trials

    def noting(self, task, trials, *arguments):
        roulettes.append(trials.recipe.roulette)
        return by_trials(self, task, trials, *arguments)

    monkeypatch.setattr(SumQuestion, "by_trials", noting)
    A = instances.matrix("Lognormal(3)-80")
    result = dl.estimate(A, rng=0)
    assert result.certified
    assert 20 < roulettes[0].rejection_columns < 70
    monkeypatch.setattr(pilots, "_SURVIVING_SHARES", ())
    plain = dl.estimate(A, rng=1)
    assert roulettes[1].rejection_columns == 0
    assert abs(result.log_value - plain.log_value) < 4 * math.hypot(
        result.log_error, plain.log_error
    )


def test_coverage_with_every_move_forced(free_moves, request):
    A = instances.gaussian(22, 0.35)
    truth = dl.log_permanent(A)
    request.getfixturevalue("never_exact")
    results = [dl.estimate(A, 0.2, 0.1, rng=seed) for seed in range(60)]
    assert all(r.certified and not r.exact for r in results)
    assert any(len(r.light.row) and r.suffix is not None for r in free_moves)
    for missed in (
        sum(abs(r.log_value - truth) > math.log(1.2) for r in results),
        sum(not r.log_interval[0] <= truth <= r.log_interval[1] for r in results),
        sum(abs(r.log_value - truth) > 2 * r.log_error for r in results),
    ):
        assert stats.binomtest(missed, 60, 0.1, "greater").pvalue > oracles.LEVEL


@pytest.mark.usefixtures("never_exact")
@pytest.mark.parametrize("seed", range(4))
def test_the_law_of_samples_with_every_move_forced(free_moves, seed):
    A = instances.gaussian(7, 0.4, seed)
    law = oracles.law(A)
    assert oracles.fit(dl.sample(A, 20_000, rng=seed), law) > oracles.LEVEL
    assert any(recipe.suffix is not None for recipe in free_moves)
    assert oracles.fit(dl.sample(A**0.85, 20_000, rng=seed), law) < oracles.LEVEL


@pytest.mark.parametrize(
    "name",
    [
        "Gaussian(0.5)-200",
        "Gaussian(0.25)-300",
        "Lognormal(2)-100",
        "Footrule-200",
        "Truncated-500",
    ],
)
def test_the_field_is_certified_and_agrees_with_the_filter(name):
    A = instances.matrix(name)
    certified, filtered = dl.estimate(A, rng=0), dl.estimate(A, rng=0, method="smc")
    assert certified.certified
    assert certified.trials < 10**6
    assert abs(certified.log_value - filtered.log_value) < 4 * math.hypot(
        certified.log_error, filtered.log_error
    )


def test_the_field_agrees_with_its_references():
    path = Path(os.environ.get("DEEPAR_LAB_DATA", ""), "field.json")
    if not path.is_file():
        pytest.skip("DEEPAR_LAB_DATA does not name a folder with field.json")
    known = json.loads(path.read_text())
    for name, key, method in (
        ("Gaussian(0.5)-100", "gaussian-100", "auto"),
        ("quasars", "quasars", "auto"),
        ("Planted(0.1)-500", "bernoulli-500", "smc"),
        ("acs", "acs", "smc"),
    ):
        result, truth = dl.estimate(instances.matrix(name), method=method, rng=0), known[key]
        assert abs(result.log_value - truth["log_permanent"]) < 0.15
        assert 0 < truth["log_permanent"] - result.log_interval[0] < 0.5


def test_a_limit_that_rules_certification_out_goes_to_the_filter():
    A = instances.matrix("Planted(0.1)-300")
    reference = dl.estimate(A, 0.05, method="smc", rng=1)
    with pytest.warns(RuntimeWarning, match="time limit.*not certified"):
        result = dl.estimate(A, 0.001, time_limit=4, rng=0)
    assert (result.method, result.certified) == ("smc", False)
    assert (
        abs(result.log_value - reference.log_value)
        < 4 * np.hypot(result.log_error, reference.log_error)
        < 1
    )


def test_a_known_exact_route_is_taken_before_the_moves_cost_more(tried):
    """On a long band every move looks cheap beside the trials, and none brings them into reach."""
    assert dl.estimate(instances.matrix("Band(8)-3000"), rng=0).exact
    assert len(tried) <= 3


@pytest.mark.filterwarnings("ignore:the time limit")
@pytest.mark.parametrize("call", [dl.estimate, dl.marginals])
def test_an_exact_sum_that_overruns_leaves_time_for_the_filter(call, monkeypatch):
    shares = []

    def overrun(_question, _task, _route, run):
        if run.time_left < limit * road.EXACT_SHARE:
            shares.append(run.time_left / limit)
            raise OutOfTimeError

    limit = 1e4
    for question in SumQuestion, ChancesQuestion:
        monkeypatch.setattr(question, "exactly", overrun)
        monkeypatch.setattr(question, "patience", lambda *_: 0)
    monkeypatch.setattr(planner, "_EXACT_PREMIUM", 1e9)
    monkeypatch.setattr(road, "_trials_are_within_reach", lambda *_: False)
    A = instances.matrix("Uniform-24")
    result = call(A, 0.1, rng=0, time_limit=limit)
    assert shares == [pytest.approx(road.EXACT_SHARE, abs=0.05)]
    assert not result.certified
    assert (result.log_error if call is dl.estimate else result.error) <= 0.1


@pytest.fixture
def planned(monkeypatch):
    """Return a function that plans an estimate and gives the trials, without running them."""

    def stop(_question, _task, trials, *_):
        raise InterruptedError(trials)

    def plan(name):
        with pytest.raises(InterruptedError) as stopped:
            dl.estimate(instances.matrix(name), rng=0)
        return stopped.value.args[0]

    monkeypatch.setattr(SumQuestion, "by_trials", stop)
    return plan


def test_the_side_that_wins_after_tightening_is_found(planned, monkeypatch):
    turned = planned("Assignment(0.5)-100")
    monkeypatch.setattr(moves, "turn_over", lambda *_: None)
    unturned = planned("Assignment(0.5)-100")
    assert turned.recipe.transposed != unturned.recipe.transposed
    assert turned.log_bound < unturned.log_bound - 0.3


@pytest.mark.parametrize(
    ("name", "pays"), [("Planted(0.1)-140", False), ("Gaussian(0.5)-200", True)]
)
def test_only_columns_with_few_sizeable_entries_are_tightened(planned, tried, name, pays):
    planned(name)
    assert any(recipe.suffix is not None for recipe in tried) == pays


def test_a_mesh_gets_its_table_though_its_trials_look_hopeless_without(planned):
    assert planned("Grid-28").depth > 300
