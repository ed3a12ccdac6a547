"""What a day's plan depends on: meter files, weather, premises and the goal."""
