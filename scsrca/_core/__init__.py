"""The sphere and its estimators, on arrays only. Pickles name these modules."""
