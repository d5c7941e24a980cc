"""Just-in-time compilation of forms and expressions."""

from typing import Any

from dolfinx import fem

from fe_ibc.arrays import Floats
from fe_ibc.parallel import Comm

_JIT_OPTIONS = {"cffi_extra_compile_args": ["-O2", "-g0", "-w"]}


def compile_form(form: Any) -> fem.Form:
    return fem.form(form, jit_options=_JIT_OPTIONS)


def compile_expression(comm: Comm, expression: Any, points: Floats) -> fem.Expression:
    return fem.Expression(expression, points, comm=comm, jit_options=_JIT_OPTIONS)
