"""What buildings really do with a setback, and planning with it."""

from scheduling.delivery.building import Delivery, deliver
from scheduling.delivery.dynamics import PRIOR, Belief, Dynamics, ResponseModel
from scheduling.delivery.homes import AFTER_MIDNIGHT, Homes
from scheduling.delivery.solve import DeliveryPlan, solve_delivery

__all__ = [
    "AFTER_MIDNIGHT",
    "PRIOR",
    "Belief",
    "Delivery",
    "DeliveryPlan",
    "Dynamics",
    "Homes",
    "ResponseModel",
    "deliver",
    "solve_delivery",
]
