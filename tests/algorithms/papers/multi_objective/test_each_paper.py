"""The steps that are particular to each algorithm, seen in its requests."""

import numpy as np
import pytest
from pydantic import ValidationError

from algorithms.history import Allowance
from algorithms.operators.pareto import front_numbers, nsga2_order
from algorithms.solvers import peea
from algorithms.space import Variable
from algorithms.task import Objective
from tests.algorithms.papers.multi_objective.runs import advance, bowls, phases, record_fits, start, task_of


def box(count, **kind):
    return task_of([Variable(-1, 1, **kind)] * count)


def distance_from_front(search, designs):
    return float(np.median(np.linalg.norm(search.history.x[designs, 1:], axis=1)))


class TestAdsapso:
    def test_a_round_writes_half_of_the_variables_into_the_best_five(self):
        search = start("adsapso", 1000, box(9), random_dropout=0)
        fits = record_fits(search)
        assert phases(advance(search, 505)) == [("initial design", 500), ("swarm infill", 5)]
        x, elite = search.history.x, nsga2_order(search.history.y[:500])[:200]
        gaps = np.abs(x[elite[:50]].mean(axis=0) - x[elite[-50:]].mean(axis=0))
        changed = (x[500:] != x[elite[:5]]).any(axis=0)
        assert np.flatnonzero(changed).tolist() == sorted(np.argsort(-gaps)[:5])
        ((inputs, outputs),) = fits
        np.testing.assert_allclose(inputs, (x[elite][:, changed] + 1) / 2)
        assert np.array_equal(outputs, search.history.y[elite])

    @pytest.mark.parametrize(("beta", "kept"), [(0.01, 1), (0.7, 7), (1, 10)])
    def test_beta_is_the_share_of_variables_kept(self, beta, kept):
        search = start("adsapso", 40, box(10), beta=beta)
        fits = record_fits(search)
        advance(search)
        assert {x.shape[1] for x, _ in fits} == {kept}

    def test_mutation_starts_at_three_quarters_of_the_budget(self):
        with_it, without = (advance(start("adsapso", 200, mutation_from=share)) for share in (0.75, 1))
        assert with_it[:150] == without[:150]
        assert with_it[150:160] != without[150:160]

    def test_it_improves_on_its_sample_without_paying_twice_for_a_design(self):
        search = start("adsapso", 200, box(12), generations=60)
        advance(search)
        assert distance_from_front(search, slice(180, 200)) < 0.5 * distance_from_front(search, slice(100))
        x = search.history.x
        assert (np.abs(x[:, None] - x).max(axis=2) + np.eye(200)).min() > 1e-9

    def test_many_workers_share_one_wide_round(self):
        search = start("adsapso", 100, workers=20)
        advance(search, 50)
        fits = record_fits(search)
        assert len(search.ask(requests=18)) == 18
        assert len(fits) == 1

    def test_settings_that_contradict_each_other_are_refused(self):
        with pytest.raises(ValidationError, match="cannot exceed particles"):
            start("adsapso", 10, infill=20, particles=10)


class TestCdnnea:
    @pytest.fixture(autouse=True)
    def needs_torch(self):
        pytest.importorskip("torch")

    def test_the_papers_budget_is_the_whole_sample_and_24_rounds_of_five(self):
        search = start("cdnnea", 11 * 20 + 119, box(20), generations=0, training_steps=1)
        fits = record_fits(search)
        assert phases(advance(search))[0] == ("initial design", 219)
        assert search.algorithm.notes == []
        assert [x.shape for x, _ in fits] == [(219, 20)] * 24
        assert sorted(fits[1][1][:5].tolist()) == sorted(search.history.y[219:224].tolist())

    def test_a_falling_ratio_takes_the_most_uncertain_and_a_rising_one_the_nearest(self, monkeypatch):
        rng, ratios = np.random.default_rng(0), iter([4.0, 6.0, 5.5])
        f = np.array([[0.0, 9.0], [0.0, 9.5], [9.0, 0.0], [9.5, 0.0]])
        uncertainty = np.array([[1.0, 1.0], [0.0, 3.0], [1.0, 1.0], [4.0, 0.0]])
        monkeypatch.setattr(peea, "evolve", lambda *_: (rng.random((4, 6)), f, uncertainty, 5.0))
        monkeypatch.setattr(peea.Assessment, "ratio", property(lambda _: next(ratios)))
        orders = advance(start("cdnnea", 16, initial_designs=10, infill=2))[10:]
        # The third round's 5.5 is set against the second's 6, and not against its own first population's 5.
        assert phases(orders) == [("most uncertain", 2), ("best predicted", 2), ("most uncertain", 2)]
        assert [order.expected.max() for order in orders] == [9.5, 9.5, 9, 9, 9.5, 9.5]

    def test_with_scaled_objectives_their_units_do_not_matter(self):
        units = np.array([2.0**-30, 2.0**30])
        plain = advance(start("cdnnea", 40, scale_objectives=True))
        scaled = advance(start("cdnnea", 40, scale_objectives=True), outputs=lambda x: bowls(x) * units)
        assert plain == scaled
        assert scaled[-1].expected == pytest.approx(plain[-1].expected * units)

    def test_it_learns_the_good_label_and_integer_among_mixed_variables(self):
        variables = [
            Variable(0, 1),
            Variable(0, 3, "label"),
            Variable(1, 8, "int"),
            Variable(1e-4, 1, log=True),
        ]
        search = start(
            "cdnnea", 70, task_of(variables), training_steps=400, generations=8, population=20, passes=20
        )
        advance(search, outputs=lambda x: np.array([x[0], 1 - x[0]]) + (x[1] != 2) + x[2] / 4)
        assert (search.history.x[-25:, 1] == 2).mean() > 0.7
        assert search.history.x[-25:, 2].mean() < 2.5


class TestMaoeaEgng:
    @pytest.mark.parametrize(("objectives", "size"), [(2, 100), (3, 100), (5, 121), (10, 169), (20, 200)])
    def test_the_population_is_the_papers(self, objectives, size):
        task = task_of(objectives=tuple(map(Objective, range(objectives))))
        assert start("maoea-egng", 10_000, task).algorithm.size == size

    def test_the_gas_is_pruned_when_full_regrows_and_rests_for_the_last_tenth(self):
        search = start("maoea-egng", 1000, population=20, insertion_interval=10, regrowth="gradual")
        algorithm, sizes, nodes = search.algorithm, [], []
        advance(search, 1)
        while advance(search, 20):
            sizes.append(len(algorithm.gas))
            nodes.append(algorithm.gas.nodes)
            assert len(algorithm.population) == 20
            assert len(algorithm.archive) <= 40
            assert not front_numbers(search.history.y[algorithm.archive]).any()
        assert sizes[0] == max(sizes[2:]) == 50
        assert sizes[1] == min(sizes) == pytest.approx(40, abs=1)
        assert np.array_equal(nodes[-1], nodes[-5])
        assert not np.array_equal(nodes[-1], nodes[-8])
        final = algorithm.final_population()
        assert distance_from_front(search, final) < 0.1
        assert np.ptp(search.history.x[final, 0]) > 0.7

    @pytest.mark.parametrize("scaled", [True, False])
    def test_units_matter_unless_the_objectives_are_scaled(self, scaled):
        plain, stretched = (
            advance(start("maoea-egng", 80, scale_objectives=scaled), outputs=outputs)
            for outputs in (bowls, lambda x: bowls(x) * [2.0**-10, 2.0**10])
        )
        assert (plain == stretched) == scaled

    @pytest.mark.parametrize(("gas", "ends_survive"), [(True, False), (False, True)])
    def test_survivors_are_nominated_by_the_nodes(self, gas, ends_survive):
        search = start("maoea-egng", 100, population=4, neural_gas=gas, learning_share=0)
        advance(search, 5, outputs=lambda x: 100 + bowls(x))
        if gas:
            middle = np.linspace(0.3, 0.7, 5)
            search.algorithm.gas = type(search.algorithm.gas)(
                np.column_stack([middle, 1 - middle]), search.algorithm.settings
            )
        for t in np.linspace(0, 1, 6):
            search.add_measured(np.full(6, t), np.array([t, 1 - t]))
        for t in (0.3, 0.7):
            search.add_measured(np.full(6, t), np.array([t, 1 - t]))
        search.algorithm.survive(np.arange(5, 13), replayed=False)
        first = search.history.y[search.algorithm.population, 0]
        assert (first.min() < 0.25 and first.max() > 0.75) == ends_survive


class TestSmaofa:
    def test_it_starts_with_five_probes_a_variable_and_a_lattice_of_sparse_designs(self):
        task = task_of([Variable(-1, 2, sparse=True)] * 8 + [Variable(1, 2)], tuple(map(Objective, range(3))))
        search = start("smaofa", 1000, task)
        orders = advance(search, 140, outputs=lambda x: np.append(bowls(x), 0.0))
        assert phases(orders) == [("probe of one variable", 40), ("initial design", 91), ("offspring", 9)]
        probes = search.history.x[:40].reshape(5, 8, 9)
        assert (np.count_nonzero(probes[:, :, :8], axis=1) == 1).all()
        assert (np.count_nonzero(probes[:, :, :8], axis=2) == 1).all()
        assert not np.ptp(probes[:, :, 8], axis=1).any()
        assert search.algorithm.notes == []

    def test_probes_are_cut_to_the_budget_and_not_repeated_after_a_rebuild(self):
        first, rebuilt = (start("smaofa", 100, box(30, sparse=True), seed=seed) for seed in (0, 1))
        for order in advance(first, 12):
            rebuilt.restore(order)
            rebuilt.tell(order.design, 0, first.history.y[order.design].tolist())
        assert phases(advance(rebuilt))[0] == ("probe of one variable", 18)
        assert (np.count_nonzero(rebuilt.history.x[:30], axis=0) == 1).all()
        assert "The probes are cut from 150 to 30 to fit the budget." in rebuilt.algorithm.notes

    def test_it_finds_the_few_variables_that_matter(self):
        target = np.zeros(30)
        target[[7, 19]] = 0.6, -0.6
        search = start("smaofa", 1500, box(30, sparse=True), population=20)
        advance(search, outputs=lambda x: bowls(x - target))
        x = search.history.x[search.algorithm.final_population()]
        assert np.flatnonzero((x != 0).mean(axis=0) > 0.5).tolist() == [0, 7, 19]
        assert np.median(x[:, [7, 19]], axis=0) == pytest.approx([0.6, -0.6], abs=0.05)
        assert sorted(np.argsort(search.algorithm.scores)[:3]) == [0, 7, 19]

    def test_static_scores_stay_those_of_the_probes(self):
        search = start("smaofa", 200, scores="static")
        advance(search, 80)
        scores = search.algorithm.scores.copy()
        advance(search)
        assert np.ptp(scores) > 0
        assert np.array_equal(search.algorithm.scores, scores)

    def test_each_switch_changes_the_search(self):
        switches = [{}, {"firefly": False}, {"crossover": "mixed"}, {"crossover": "none"}, {"step_decay": 1}]
        switches += [{"scores": "static"}, {"scores": "literal"}]
        assert len({tuple(advance(start("smaofa", 100, **switch))) for switch in switches}) == len(switches)


@pytest.mark.parametrize("name", ["maoea-egng", "smaofa"])
def test_the_final_population_includes_the_last_children_and_looking_changes_nothing(name):
    watched, alone = start(name, 90), start(name, 90)
    assert len(watched.algorithm.final_population()) == 0
    while advance(watched, 7):
        watched.algorithm.final_population()
    advance(alone)
    assert np.array_equal(watched.history.x, alone.history.x)

    watched.history.allowance = Allowance(calls=91)
    advance(watched, outputs=lambda x: np.full(2, -1.0))
    assert 90 in watched.algorithm.final_population()
