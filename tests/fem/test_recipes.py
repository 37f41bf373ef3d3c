"""The code in docs/recipes.md, against the same law in plain UFL."""

import pytest

from jobs import program


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_each_recipe_matches_its_twin_and_does_what_it_says(ranks):
    results = program("recipes.py", ranks=ranks)
    assert len(results) == 5
    assert all(result["difference"] < 1e-8 for result in results.values()), results
    x, y = ({title: result["mean"][i] for title, result in results.items()} for i in range(2))
    assert y["Growth"] < -0.05 and x["Active stress"] < -0.05
    sag = y["A library that gives C"]
    assert y["Prestress"] == pytest.approx(sag / 2, rel=0.05)  # Only the further load displaces it.
    assert 2 * sag < y["Time stepping"] < sag / 2 < 0
