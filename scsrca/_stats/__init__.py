"""Statistics of angles, spheres and embeddings. Nothing here is pickled with an estimator."""
