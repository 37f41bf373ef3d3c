"""Scripts that change what a material depends on, and the error bars of such scripts."""

import pytest

import uncertain_models
from jobs import program

RANKS = [1, pytest.param(2, marks=pytest.mark.slow)]


@pytest.mark.parametrize("ranks", RANKS)
def test_changed_and_replaced_inputs_are_right_or_refused(ranks):
    assert program("changed_inputs.py", ranks=ranks) == 10


@pytest.mark.parametrize("ranks", RANKS)
def test_error_bars_of_lists_and_their_warnings(tmp_path, ranks):
    model = uncertain_models.noisy()
    models = [model, *uncertain_models.along_one_direction(model)]
    paths = [tmp_path / f"{i}.npz" for i in range(len(models))]
    for each, path in zip(models, paths, strict=True):
        each.save(path)
    assert program("error_bar_caveats.py", *paths, ranks=ranks) == 6
