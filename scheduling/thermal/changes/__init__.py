"""Changes in a home that its readings show: solar, a car, outages and absences."""
