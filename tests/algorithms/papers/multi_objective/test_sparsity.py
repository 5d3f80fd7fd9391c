import numpy as np

from algorithms.papers.multi_objective.sparsity import SparseEncoding, dynamic_scores, probe_scores
from algorithms.space import Space, Variable


def test_marked_variables_are_masked_or_else_all_that_can_be_zero():
    unmarked = [
        Variable(-1, 1),
        Variable(1, 2),
        Variable(0, 0),
        Variable(0, 2, "label"),
        Variable(0, 5, "int"),
        Variable(-1, 1, "ordered", levels=(-1, 1)),
    ]
    assert SparseEncoding(Space(unmarked)).columns.tolist() == [0, 4]
    assert SparseEncoding(Space([*unmarked, Variable(-1, 2, sparse=True)])).columns.tolist() == [6]


def test_a_mask_alone_says_which_variables_are_zero():
    space = Space([Variable(1, 2), Variable(-1, 2), Variable(0, 1, "int"), Variable(-3, 0, "int")])
    encoding, rng = SparseEncoding(space), np.random.default_rng(0)
    values, masks = space.uniform(50, rng), rng.random((50, 3)) < 0.5
    x = encoding.masked(values, masks, rng)
    assert np.array_equal(encoding.masks(x), masks)
    assert np.array_equal(x[:, :2], values[:, :2] * np.column_stack([np.ones(50), masks[:, 0]]))
    assert np.array_equal(space.snap(x), x)


def test_probes_are_sorted_a_repetition_at_a_time():
    masks = (
        np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [1, 1, 0, 0], [0, 1, 0, 0], [1, 0, 0, 0]]) == 1
    )
    f = np.array([[1, 1], [2, 2], [3, 3], [0, 0], [8, 9], [9, 8]], dtype=float)
    # Fronts 1, 2, 3, then 1, 1. The last variable was never probed and gets the median.
    assert probe_scores(masks, f).tolist() == [1, 1.5, 3, 1.5]
    assert probe_scores(masks[3:4], f[3:4]).tolist() == [0] * 4


def test_dynamic_scores_favour_the_variables_of_good_children():
    masks = np.array([[1, 1, 0, 0], [1, 0, 0, 0], [1, 0, 1, 0]]) == 1
    f = np.array([[1, 1], [2, 2], [3, 3]], dtype=float)
    assert dynamic_scores(masks, f).tolist() == [-6, -3, -1, 0]
    assert dynamic_scores(masks, f, literal=True).tolist() == [6, 1, 3, 0]
