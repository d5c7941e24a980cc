"""How a user's residual differs from the model's own."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import ufl
from ufl.algorithms import extract_coefficients, extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from fe_ibc.coupling.weak_form.terms import Terms

_FORCES = ("displacement", "mean_strain", "slip", "traces")


class Changes:
    """The integrals that a user has added, less those of the model that are left out."""

    def __init__(self, terms: Terms, residual: ufl.Form) -> None:
        fields = terms.fields
        own, given = (Counter(form.integrals()) for form in (terms.standard, residual))
        added, removed = list((given - own).elements()), list((own - given).elements())
        by_test = fields.by_test([*added, *(-integral for integral in removed)])
        self.signature = ufl.Form(added).signature() + ufl.Form(removed).signature()
        self.inputs: list[Any] = [
            value
            for value in (*residual.constants(), *residual.coefficients())
            if value not in {*terms.standard.constants(), *terms.standard.coefficients()}
        ]
        """The Constants and Functions that the model's own terms do not have."""

        # The built-in solver eliminates these at each node or point, so no force may read them.
        inner = {fields[name] for name in fields.all if name not in (*_FORCES[:3], "density")}
        inner |= {law.values for law in terms.laws if law is not terms.kinematics.law}
        self.forces: dict[str, ufl.Form] = {}
        self.obstacles: list[str] = []
        """What keeps the built-in solver from taking the changes. Empty if nothing does."""
        for name, integrals in by_test.items():
            taken = [part for part in integrals if name in _FORCES and not _reads(part, inner)]
            if taken:
                self.forces[name] = fields.plain(name, taken)
            if name != "density" and len(taken) < len(integrals):
                self.obstacles.append(f"the equation for `{name}`")

        self.production: ufl.Form | None = None
        """The change of the density's equation."""
        if changed := by_test["density"]:
            self.production = fields.plain("density", changed)
            unknown = inner - {fields["resolved_stress"], terms.velocity, terms.source}
            local = (_is_local(p, fields["density"]) and not _reads(p, unknown) for p in changed)
            if not all(local):
                self.obstacles.append("the transport of `density`")


def _reads(integral: Any, functions: Iterable[Any]) -> bool:
    return not {*extract_coefficients(integral)}.isdisjoint(functions)


def _is_local(integral: Any, density: Any) -> bool:
    """Whether it is in the cells, and has no gradient of the density or of its test function."""
    integrand = apply_derivatives(apply_algebra_lowering(integral.integrand()))
    under = {gradient.ufl_operands[0] for gradient in extract_type(integrand, ufl.classes.Grad)}
    spreads = any(field is density or isinstance(field, ufl.Argument) for field in under)
    return integral.integral_type() == "cell" and not spreads
