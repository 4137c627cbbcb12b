"""The list of terms that a problem's settings stand for."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from femshell.material import Material, function_name
from femshell.model.energy import Term
from femshell.model.terms.anisotropy import anisotropy
from femshell.model.terms.condensation import condensation
from femshell.model.terms.coupling import coupling
from femshell.model.terms.distortion import distortion
from femshell.model.terms.external_field import external_field

_RESERVED = (
    *("distortion", "anisotropy", "condensation", "coupling", "field", "pinning", "anchoring"),
)


def terms_of(material: Material, own: Sequence[Callable[..., Any]], melts: bool) -> list[Term]:
    """The `material`'s terms and the user's `own`. Order `melts` only in finite cores."""
    m, k = material, material.stiffness
    terms = [Term("distortion", partial(distortion, k=k * (1 - abs(m.anisotropy))), elastic=True)]
    if m.anisotropy:
        terms.append(Term("anisotropy", partial(anisotropy, k1=m.k1, k3=m.k3), elastic=True))
    if melts:
        terms.append(Term("condensation", partial(condensation, k=k), elastic=True))
    fossil = partial(coupling, weight=m.coupling, k2=m.k2, k3=m.k3)
    terms.append(Term("coupling", fossil, elastic=True))
    if m.field is not None:
        terms.append(Term("field", partial(external_field, field=m.field)))
    return terms + _named_apart([Term(function_name(density), density) for density in own])


def _named_apart(terms: list[Term]) -> list[Term]:
    taken, named = Counter(_RESERVED), []
    for term in terms:
        name = term.name
        while taken[name]:
            taken[term.name] += 1
            name = f"{term.name}_{taken[term.name]}"
        taken[name] += 1
        named.append(replace(term, name=name))
    return named
