from collections import Counter

import numpy as np
import pytest

from algorithms.operators.masks import initial_masks, mask_crossover, mask_mutation

SCORES = np.array([1.0, 2.0, 3.0, 4.0, 5.0, 6.0])


def repeated(bits):
    return np.tile([bit == "1" for bit in bits], (8000, 1))


def shares(masks):
    counts = Counter("".join("01"[bit] for bit in mask) for mask in masks.tolist())
    return {bits: count / len(masks) for bits, count in counts.items()}


def test_crossover_takes_one_differing_bit_and_favours_by_score():
    children = mask_crossover(repeated("110010"), repeated("001110"), SCORES, np.random.default_rng(0))
    # Of two candidates the favoured one wins three draws in four.
    expected = {"100010": 3 / 8, "010010": 1 / 8, "111010": 3 / 8, "110110": 1 / 8}
    assert shares(children) == pytest.approx(expected, abs=0.02)


def test_mutation_flips_one_bit_and_favours_by_score():
    children = mask_mutation(repeated("1010"), SCORES[:4], np.random.default_rng(0))
    expected = {"1000": 3 / 8, "0010": 1 / 8, "1110": 3 / 8, "1011": 1 / 8}
    assert shares(children) == pytest.approx(expected, abs=0.02)


def test_an_empty_choice_changes_nothing():
    rng = np.random.default_rng(0)
    assert shares(mask_crossover(repeated("10"), repeated("10"), SCORES[:2], rng)) == {"10": 1}
    assert shares(mask_mutation(repeated("0"), SCORES[:1], rng)) == pytest.approx(
        {"0": 0.5, "1": 0.5}, abs=0.02
    )
    assert mask_mutation(initial_masks(SCORES[:0], 3, rng), SCORES[:0], rng).shape == (3, 0)


def test_first_masks_switch_on_the_winners_of_one_or_more_tournaments():
    masks = initial_masks(SCORES[:2], 8000, np.random.default_rng(0))
    # One tournament or two, each won by the first variable with chance 3/4.
    expected = {"10": (3 / 4 + 9 / 16) / 2, "01": (1 / 4 + 1 / 16) / 2, "11": 6 / 16 / 2}
    assert shares(masks) == pytest.approx(expected, abs=0.02)
