"""The only code that knows the AnnData slots: choose the input, store and load a model."""
