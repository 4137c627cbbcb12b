"""Fill the image's caches, so that a first solve waits for no compiler."""

import tempfile

import femshell

# A form depends only on the model, the degree, and whether a sharp model's rim is weak.
for degree in (1, 2, 3):
    femshell.solve("disc", degree=degree, rim="free", starts=1)
    femshell.solve("disc", degree=degree, anchoring=0.1, starts=1)
    state = femshell.solve("ellipsoid:1", symmetry=1, core=0.2, degree=degree, starts=1)

with tempfile.TemporaryDirectory() as folder:
    state.save(folder)  # matplotlib lists its fonts
