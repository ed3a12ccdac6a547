"""The referee: homes that carry out a dispatch file, computed by EnergyPlus.

They share no physics and no code with setback's model or its simulator. They are plausible, not calibrated
to measured events.
"""
