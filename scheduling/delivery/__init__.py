"""The buildings' dynamic response to a setback: planning, measuring events and calibrating on them."""

from scheduling.delivery.building import Delivery, deliver
from scheduling.delivery.dynamics import PRIOR, Belief, Dynamics, ResponseModel
from scheduling.delivery.homes import AFTER_MIDNIGHT, Homes
from scheduling.delivery.measurement.calibration import Learnt, learn
from scheduling.delivery.measurement.observed import SNAPBACK_HOURS, Observed
from scheduling.delivery.measurement.savings import Estimate, Measurement, measure
from scheduling.delivery.plan.feeders import Feeders
from scheduling.delivery.plan.flat import hold_flat
from scheduling.delivery.plan.levels import Offer, hold_cap, largest_offer
from scheduling.delivery.plan.solve import DeliveryPlan, Planner, solve_delivery

__all__ = [
    "AFTER_MIDNIGHT",
    "PRIOR",
    "SNAPBACK_HOURS",
    "Belief",
    "Delivery",
    "DeliveryPlan",
    "Dynamics",
    "Estimate",
    "Feeders",
    "Homes",
    "Learnt",
    "Measurement",
    "Observed",
    "Offer",
    "Planner",
    "ResponseModel",
    "deliver",
    "hold_cap",
    "hold_flat",
    "largest_offer",
    "learn",
    "measure",
    "solve_delivery",
]
