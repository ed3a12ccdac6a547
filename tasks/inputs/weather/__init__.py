"""Observed and forecast weather, from files or from Open-Meteo."""
