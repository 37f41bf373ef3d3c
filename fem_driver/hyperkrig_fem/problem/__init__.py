"""What a job solves: its unknowns, materials, loads, supports and contact."""
