"""From directors and rods to order, defects and comparisons."""
