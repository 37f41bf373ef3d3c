"""Materials: what they all offer, and the learned ones."""
