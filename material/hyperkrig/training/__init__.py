"""Training: from `Data` to a `Model`. See docs/theory.md for the mathematics.

`train` checks the request and cleans the data. The energy method then turns the data into linear
observations of the energy (`measurements`, `observations`) and fits them under one of two priors,
`flexible` or `parametric`, which `energy_model` chooses. The other two methods are in `kriging`.
Last, `diagnostics` looks for what the model could not explain.
"""
