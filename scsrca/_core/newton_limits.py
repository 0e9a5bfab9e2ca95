"""The limits that the plain and the compiled descent share."""

# Q vanishes for a point at the centre, where the distance has a cusp.
SMALLEST_Q_SQUARED = 1e-16
MAX_STEPS = 200
FIRST_DAMPING, LAST_DAMPING, DAMPING_FACTOR = 1e-3, 1e-8, 4.0
