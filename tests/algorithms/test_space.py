import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from algorithms.history import Allowance, History
from algorithms.space import Space, Variable
from algorithms.task import Constraint, Objective, Source, Task

bounds = st.lists(st.floats(1e-9, 1e9), min_size=2, max_size=2).map(sorted)
levels = st.lists(st.floats(-1e3, 1e3).map(lambda v: round(v, 3)), min_size=1, max_size=4, unique=True).map(
    sorted
)
discrete = st.one_of(
    st.builds(lambda low, more: Variable(low, low + more, "int"), st.integers(-5, 5), st.integers(0, 3)),
    st.builds(
        lambda low, more: Variable(low, low + more, "int", log=True), st.integers(1, 5), st.integers(0, 3)
    ),
    st.builds(lambda last: Variable(0, last, "label"), st.integers(0, 3)),
    st.builds(lambda values: Variable(values[0], values[-1], "ordered", levels=tuple(values)), levels),
)
variables = st.one_of(
    discrete,
    st.builds(lambda pair, log: Variable(*pair, log=log), bounds, st.booleans()),
    st.builds(lambda pair: Variable(-pair[0], pair[1], sparse=True), bounds),
)
seeds = st.integers(0, 2**32)


@given(st.lists(variables, min_size=1, max_size=6), seeds)
def test_samples_are_valid_and_survive_the_unit_cube(chosen, seed):
    space = Space(chosen)
    x = space.latin_hypercube(9, np.random.default_rng(seed))
    x[0], x[1] = space.lower, space.upper
    x[2, space.sparse] = 0
    assert np.array_equal(space.snap(x), x)
    back = space.from_unit(space.to_unit(x))
    assert np.array_equal(back[:, space.discrete], x[:, space.discrete])
    assert np.array_equal(back[:2], x[:2])
    assert not back[2, space.sparse].any()
    assert (np.abs(back - x) <= 1e-12 * np.maximum(-space.lower, space.upper).clip(0)).all()


def test_each_value_of_a_discrete_variable_is_sampled_equally_often():
    space = Space([Variable(1, 4, "int"), Variable(1, 1000, "ordered", levels=(1, 2, 3, 1000))])
    for column in space.latin_hypercube(40, np.random.default_rng(0)).T:
        assert np.unique(column, return_counts=True)[1].tolist() == [10] * 4


def test_labels_are_equally_far_apart_and_fixed_variables_are_no_features():
    space = Space([Variable(0, 2, "label"), Variable(3, 3)])
    features = space.features(space.to_unit(np.array(list(space.grid()))))
    assert np.allclose([math.dist(features[a], features[b]) for a, b in [(0, 1), (1, 2), (0, 2)]], 1)
    assert features.shape == (3, 3)


@given(st.lists(discrete, min_size=1, max_size=3), seeds)
def test_distinct_designs_come_until_the_space_is_exhausted(chosen, seed):
    space, rng = Space(chosen), np.random.default_rng(seed)
    history = History(Task(space, (Source((0,)),), (Objective(0),)), Allowance())
    while (x := history.distinct(space.lower, rng)) is not None:
        history.add(x)
    assert sorted(history.x.tolist()) == sorted(x.tolist() for x in space.grid())


@given(st.lists(st.tuples(*[st.sampled_from([0.0, 1.0, 2.0, 3.0, math.nan])] * 3), max_size=12))
def test_the_best_is_the_feasible_front_of_the_complete_designs(rows):
    goals = (Objective(0), Objective(1, maximize=True))
    task = Task(Space([Variable(0, 1)]), (Source((0, 1, 2)),), goals, (Constraint(2, low=1, high=2),))
    complete = [row for row in rows if not math.isnan(sum(row))]
    feasible = {row[:2] for row in complete if 1 <= row[2] <= 2}
    front = sorted(a for a in feasible if not any(b != a and b[0] <= a[0] and b[1] >= a[1] for b in feasible))
    best = [rows[row] for row in task.best(np.array(rows).reshape(-1, 3))]
    if feasible:
        assert [row[:2] for row in best] == front
    else:
        assert len(best) == min(1, len(complete))
        assert set(best) <= set(complete)
