"""From measured directors to the constants whose equilibrium matches them."""
