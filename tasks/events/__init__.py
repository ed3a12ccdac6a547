"""After a plan is published: calling it, measuring the event, and learning from it."""
