import re

import pytest
from support import ROOT

from femshell import calculus, energies, patchwork

PAGE = (ROOT / "docs" / "theory.md").read_text(encoding="utf-8")


def test_the_examples_give_the_known_answers(capsys):
    arrays, forms = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    names = {}
    exec(forms, names)
    assert float(capsys.readouterr().out) == pytest.approx(5 / (6 * 2**1.5))
    exec(arrays, names)
    assert names["curvatures"].values[0] == pytest.approx([-1, 0.8])


@pytest.mark.parametrize("module", [calculus, energies, patchwork])
def test_every_public_function_is_on_the_page(module):
    functions = [name for name in module.__all__ if name.islower()]
    assert [name for name in functions if not re.search(rf"[`.]{name}[`(]", PAGE)] == []
