"""The list of terms that a problem's settings stand for."""

import inspect
from collections import Counter
from dataclasses import replace
from functools import partial

from femshell.material import function_name
from femshell.model.energy import Term
from femshell.model.parameters.registry import declared
from femshell.model.problem import Problem
from femshell.model.terms.anisotropy import anisotropy
from femshell.model.terms.condensation import condensation
from femshell.model.terms.coupling import coupling
from femshell.model.terms.distortion import distortion

_RESERVED = "distortion", "anisotropy", "condensation", "coupling", "pinning", "anchoring"


def terms_of(problem: Problem, melts: bool) -> list[Term]:
    """The terms of the material, the parameters and the user. Order `melts` in finite cores."""
    m, k, parameters = problem.material, problem.material.stiffness, declared("solve")
    terms = [Term("distortion", partial(distortion, k=k * (1 - abs(m.anisotropy))), elastic=True)]
    if m.anisotropy:
        terms.append(Term("anisotropy", partial(anisotropy, k1=m.k1, k3=m.k3), elastic=True))
    if melts:
        terms.append(Term("condensation", partial(condensation, k=k), elastic=True))
    fossil = partial(coupling, weight=m.coupling, k2=m.k2, k3=m.k3)
    terms.append(Term("coupling", fossil, elastic=True))
    for name, each in parameters.items():
        if each.term and each.value_in(problem) is not None:
            _, *arguments = inspect.signature(each.term).parameters
            values = {argument: parameters[argument].value_in(problem) for argument in arguments}
            terms.append(Term(name, partial(each.term, **values)))
    own = [Term(function_name(density), density) for density in problem.terms]
    return terms + _named_apart(own, [name for name, each in parameters.items() if each.term])


def _named_apart(terms: list[Term], built_in: list[str]) -> list[Term]:
    taken, named = Counter([*_RESERVED, *built_in]), []
    for term in terms:
        name = term.name
        while taken[name]:
            taken[term.name] += 1
            name = f"{term.name}_{taken[term.name]}"
        taken[name] += 1
        named.append(replace(term, name=name))
    return named
