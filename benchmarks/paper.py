"""Section 6 of Fuhg & Bouklas (2021), with the energy GP added. See docs/paper.md."""

import harness  # isort: skip

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

import hyperkrig as hk
import reference
from hyperkrig.sampling import invariants

DELTA = 0.175
LAWS = {
    "Mooney–Rivlin": (reference.mooney_rivlin, hk.Isotropic(), None),
    "Bonet–Burton": (
        reference.bonet_burton,
        hk.TransverselyIsotropic(reference.FIBRE),
        reference.FIBRE,
    ),
}
COLOURS = {
    ("components", "tplhd"): "#bbbbbb",
    ("components", "lhs"): "#666666",
    ("coefficients", "tplhd"): "#f0b67f",
    ("coefficients", "lhs"): "#d55e00",
    ("coefficients", "annealed"): "#0072b2",
    ("coefficients", "joint"): "#56b4e9",
    ("energy", "default"): "#009e73",
}
"""The pairs of a method and a design that are compared, each with its colour."""


def models(name, count, seed):
    """Yield a trained model for each method and design, from `count` samples of F.

    As in the paper, the component map gets them all, and the invariant maps get as many as the
    duplicate rule leaves. The paper uses exact kriging only for the isotropic invariant map.
    """
    law, symmetry, fibre = LAWS[name]
    n = min(
        len(hk.sample(symmetry, count, DELTA, design=d, seed=seed, duplicates=0.01))
        for d in ("lhs", "tplhd")
    )
    for method, design in COLOURS:
        if design in ("lhs", "tplhd"):
            gap = 0.0 if method == "components" else 0.01
            C = hk.sample(symmetry, count, DELTA, design=design, seed=seed, duplicates=gap)
            C = C[:n] if gap else C
        else:
            C = hk.sample(
                symmetry, n, DELTA, design=None if design == "default" else design, seed=seed
            )
        local = method == "components" or (method == "coefficients" and fibre is not None)
        data = hk.Data(C=C, S=law(C))
        yield (method, design), hk.train(data, symmetry, method, local="nearest" if local else None)


def label(key):
    return key[0] if key[0] == "energy" else ", ".join(key)


def convergence(axes, name, counts, seeds, test):
    """Plot and print the median errors. Return the models of the middle size and the first seed."""
    errors, sizes, kept = defaultdict(list), defaultdict(list), {}
    for count, seed in tqdm([(c, s) for c in counts for s in range(seeds)], name):
        for key, model in models(name, count, seed):
            errors[key].append(reference.error(model, LAWS[name][0], test))
            sizes[key].append(model.info["samples"])
            if (count, seed) == (counts[len(counts) // 2], 0):
                kept[key] = model
    rows = []
    for key, colour in COLOURS.items():
        n, error = (
            np.median(np.reshape(x[key], (len(counts), seeds)), axis=1) for x in (sizes, errors)
        )
        axes.loglog(n, error, "o-", color=colour, label=label(key))
        rows.append([label(key), *(f"{e:.1e} ({k:.0f})" for e, k in zip(error, n, strict=True))])
    harness.table([name, *(f"{count} F" for count in counts)], rows)
    axes.set(title=name, xlabel="samples", ylabel="error")
    axes.set_xticks(counts, map(str, counts))
    axes.minorticks_off()
    return kept


def error_map(figure, kept, test):
    """Plot the error of three models of Mooney–Rivlin's law over the plane of I1 and I3."""
    law = LAWS["Mooney–Rivlin"][0]
    x, true = invariants(test), law(test)
    keys = [("coefficients", "lhs"), ("coefficients", "annealed"), ("energy", "default")]
    for axes, key in zip(figure.subplots(1, 3, sharey=True), keys, strict=True):
        error = np.sqrt(
            (reference.six(kept[key].stress(test) - true) ** 2).mean(axis=1)
        ) / reference.rms(true)
        order = np.argsort(error)
        dots = axes.scatter(
            *x[order][:, [0, 2]].T, c=error[order] + 1e-20, s=4, norm="log", vmin=1e-10, vmax=1e-3
        )
        axes.set(title=label(key), xlabel="$I_1$")
    figure.axes[0].set_ylabel("$I_3$")
    figure.colorbar(dots, ax=figure.axes, label="error", extend="both")


def designs(figure, kept, test):
    """Plot each design's samples over the test states, in a plane of two invariants."""
    panels = [("Mooney–Rivlin", d, 0, 2) for d in ("lhs", "annealed", "joint")]
    panels += [("Bonet–Burton", d, 3, 4) for d in ("lhs", "annealed", "joint")]
    for axes, (name, design, i, j) in zip(
        figure.subplots(2, 3, sharex="row", sharey="row").flat, panels, strict=True
    ):
        for C, colour, size in (
            (test, "#cccccc", 1),
            (kept[name]["coefficients", design].data.C, "#d55e00", 3),
        ):
            axes.plot(
                *invariants(C, LAWS[name][2])[:, [i, j]].T, ".", color=colour, markersize=size
            )
        axes.set(title=design, xlabel=f"$I_{i + 1}$", ylabel=f"$I_{j + 1}$")


def far_paths(figure, kept):
    """Plot the stresses and errors along a path far beyond each law's data, and print the errors."""
    errors = defaultdict(list)
    for row, name, (j, reach) in zip(
        figure.subplots(2, 3), LAWS, [(0, 0.8), (1, 1.0)], strict=True
    ):
        amount = np.linspace(-reach, reach, 81)
        F = np.eye(3) + amount[:, None, None] * np.outer(np.eye(3)[0], np.eye(3)[j])
        C = F.mT @ F
        true = LAWS[name][0](C)
        for key, model in kept[name].items():
            errors[label(key)].append(f"{reference.error(model, LAWS[name][0], C):.1e}")
            if key[1] not in ("tplhd", "joint"):
                S, style = model.stress(C), {"color": COLOURS[key], "label": label(key)}
                row[0].plot(amount, S[:, 0, 0], **style)
                row[1].plot(amount, S[:, 1 - j, 1], **style)
                row[2].semilogy(
                    amount, np.abs(S - true).max(axis=(1, 2)) / np.abs(true).max() + 1e-16, **style
                )
        for axes, values in zip(row, (true[:, 0, 0], true[:, 1 - j, 1]), strict=False):
            axes.plot(amount[::4], values[::4], "k.", label="law")
        for axes, title in zip(row, ("$S_{11}$", f"$S_{{{2 - j}2}}$", "error / peak"), strict=True):
            axes.axvspan(-DELTA, DELTA, color="#eeeeee")
            axes.set(title=f"{name}: {title}", xlabel="$F_{12}$" if j else "$F_{11} - 1$")
    figure.axes[0].legend(fontsize=8)
    harness.table(["Far path", *LAWS], [[name, *values] for name, values in errors.items()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--counts", type=int, nargs="+", default=[150, 500, 1500], help="samples of F"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--points", type=int, default=4000, help="test points")
    parser.add_argument("--figures", type=Path, default=harness.RESULTS, help="a folder")
    options = parser.parse_args()
    test = reference.random_C(options.points)
    sizes = {
        "convergence": (10, 4),
        "error_map": (10, 3.2),
        "designs": (10, 6),
        "far_paths": (10, 6),
    }
    figures = {name: Figure(size, layout="constrained") for name, size in sizes.items()}
    panels = figures["convergence"].subplots(1, 2)
    kept = {
        name: convergence(axes, name, options.counts, options.seeds, test)
        for axes, name in zip(panels, LAWS, strict=True)
    }
    panels[1].legend(fontsize=8)
    error_map(figures["error_map"], kept["Mooney–Rivlin"], test)
    designs(figures["designs"], kept, test)
    far_paths(figures["far_paths"], kept)
    options.figures.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(options.figures / f"{name}.png", dpi=90)
    for design in ("lhs", "tplhd"):
        left = len(hk.sample(hk.Isotropic(), 2500, DELTA, design=design, duplicates=0.01))
        print(f"The duplicate rule leaves {left} of 2,500 {design} samples.")


if __name__ == "__main__":
    main()
