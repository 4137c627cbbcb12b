"""`barrier`: the path of least energy between two results, and its highest saddle."""
