"""Materials: the interface that laws and learned models share, and the learned models themselves."""
