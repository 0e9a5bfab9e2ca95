"""A circle whose rotation is guided by marker genes, found in one of two ways.

``reference`` places each cell by the absolute levels of its markers. ``contrasts`` needs only their
differences among the cells at hand. Both give ``cells.CellStates``.

A marker's ``peak`` is a complex number: its angle is where in the cycle the gene is highest, and its
modulus is how far the gene swings. Shapes are written with n cells, d markers and b batches.
"""
