"""The estimate of the mesh's error against the true error, on coarse meshes.

    python benchmarks/mesh_error.py [cook] [disc] [plate] [indentation]

tests/coarse_meshes.py names more problems.

The true value is from the same job with degree 2 on a much finer mesh, which is graded towards singular
corners or the contact, and follows a hole with curved cells. Q is a quadrilateral or a hexahedron, and
P a triangle or a tetrahedron.
"""

import harness  # isort: skip

import sys

from coarse_meshes import PROBLEMS


def compare(name):
    """Yield a row for each element and coarse mesh of a problem."""
    problem = PROBLEMS[name]
    true = problem.true_value()
    for element in problem.elements:
        for cells in problem.coarse:
            value, estimate = problem.value_and_estimate(cells, element)
            error = abs(value - true)
            shares = (100 * x / abs(true) for x in (error, estimate))
            yield name, element, " × ".join(map(str, cells)), *shares, estimate / error


if __name__ == "__main__":
    for name in sys.argv[1:] or ("cook", "disc", "plate", "indentation"):
        header = ["Problem", "Element", "Cells", "Error, %", "Estimate, %", "Ratio"]
        harness.table(header, list(compare(name)))
