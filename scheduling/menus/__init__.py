"""Menus: each home is given one entry of a menu, or is left alone. The fixed and steady plans use them."""
