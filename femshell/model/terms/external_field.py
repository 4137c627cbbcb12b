"""The energy in a uniform magnetic or electric field."""

from collections.abc import Sequence

import ufl
from ufl.core.expr import Expr

from femshell.errors import InputError
from femshell.model.local import At


def external_field(at: At, field: Sequence[float]) -> Expr:
    """−H·z for a vector, and −½H·(Q + P/2)H for a nematic, which at full order is −½(H·n)²."""
    if at.symmetry > 2:
        raise InputError(
            f"a field is for symmetry 1 or 2, not {at.symmetry}: write a term with at.alignment"
        )
    h = at.parameter(field)
    if at.symmetry == 1:
        return -at.alignment(h)
    return -(at.alignment(h) + ufl.dot(at.tangential(h), at.tangential(h))) / 4
