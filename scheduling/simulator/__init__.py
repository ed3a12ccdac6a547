"""Homes and weather simulated from building physics, with the ground truth to test the model against."""

from scheduling.simulator.changes import Change
from scheduling.simulator.climate import STATIONS, TIMEZONE, SimulatedWeather, simulate_weather
from scheduling.simulator.homes import SimulatedHomes, simulate_homes

__all__ = [
    "STATIONS",
    "TIMEZONE",
    "Change",
    "SimulatedHomes",
    "SimulatedWeather",
    "simulate_homes",
    "simulate_weather",
]
