"""The defaults of ADSAPSO and CDNNEA, and the settings that switch their mechanisms off."""

import numpy as np
import pytest

from tests.algorithms.papers.multi_objective.runs import advance, phases, start


def test_adsapso_chooses_its_variables_without_chance_unless_asked():
    default, never, sometimes = (
        advance(start("adsapso", 200, **settings))
        for settings in ({}, {"random_dropout": 0}, {"random_dropout": 0.2})
    )
    assert default == never != sometimes


def test_adsapso_redraws_its_leaders_unless_asked():
    default, redrawn, kept = (
        advance(
            start("adsapso", 110, initial_designs=100, **settings), outputs=lambda x: x[0] * np.array([1, -1])
        )
        for settings in ({}, {"redraw_leaders": True}, {"redraw_leaders": False})
    )
    assert default == redrawn != kept


@pytest.mark.parametrize(
    ("criterion", "reasons"),
    [
        ("adaptive", {"best predicted", "most uncertain"}),
        ("convergence", {"best predicted"}),
        ("uncertainty", {"most uncertain"}),
    ],
)
def test_cdnnea_can_keep_to_one_infill_criterion(criterion, reasons):
    pytest.importorskip("torch")
    orders = advance(start("cdnnea", 50, initial_designs=10, criterion=criterion))
    assert {reason for reason, _ in phases(orders[10:])} == reasons
