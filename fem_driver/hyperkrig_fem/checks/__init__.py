"""The checks that a job makes on its own answer."""
