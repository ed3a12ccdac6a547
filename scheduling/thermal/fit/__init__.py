"""Fitting one home's model to its readings."""
