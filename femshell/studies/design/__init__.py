"""The outline and the pattern of a sheet that becomes a given surface."""
