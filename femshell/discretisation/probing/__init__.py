"""What can be learnt about an energy by evaluating it at points."""
