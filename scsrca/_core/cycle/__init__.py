"""A circle whose rotation is guided by marker genes.

A marker's ``peak`` is a complex number: its angle is where in the cycle the gene is highest, and its
modulus is how much to trust that.
"""
