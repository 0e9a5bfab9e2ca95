"""The parts of the table that ``compare_cycle`` returns."""
