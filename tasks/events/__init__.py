"""What follows a published plan: calling it, settling the event (M&V), and calibrating on past events."""
