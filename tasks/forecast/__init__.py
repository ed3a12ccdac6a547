"""Fits a model of each premise from the history, forecasts the day's cube, and checks it."""
