"""Checkpoints, and the digests that tie one to its job."""
