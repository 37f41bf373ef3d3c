"""How a job is solved: its state, Newton's method, load and arc-length steps, and checkpoints."""
