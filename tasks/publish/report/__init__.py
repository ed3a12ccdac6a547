"""Pages and pictures. A page is one file that needs no network, whatever the size of the fleet."""

from tasks.publish.report.day import goal_picture, render_report

__all__ = ["goal_picture", "render_report"]
