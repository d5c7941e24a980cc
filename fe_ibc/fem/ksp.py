"""PETSc solvers whose defaults the user can override."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from petsc4py import PETSc

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import Comm
from fe_ibc.errors import InputError

type Options = Mapping[str, Any]


class PetscOptions(dict[str, Any]):
    """The user's, and the prefixes of the solvers that have asked for them."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        self.prefixes_in_use: set[str] = set()

    def unused(self) -> list[str]:
        return [key for key in self if not key.startswith(tuple(self.prefixes_in_use))]


def has_options(prefix: str, user: Options) -> bool:
    return bool(given_options(prefix, user))


def given_options(prefix: str, user: Options) -> dict[str, Any]:
    options = {**_ENVIRONMENT, **user}
    return {key.removeprefix(prefix): options[key] for key in options if key.startswith(prefix)}


def make_ksp(
    comm: Comm,
    prefix: str,
    defaults: Options,
    user: Options,
    prepare: Callable[[Any], None] | None = None,
) -> Any:
    """A KSP set from `defaults`, then PETSC_OPTIONS, then the user's options with this prefix."""
    chosen = {**defaults, **given_options(prefix, user)}
    if isinstance(user, PetscOptions):
        user.prefixes_in_use.add(prefix)
    # PETSc's options are global, so each distinct set of them gets a prefix of its own.
    own = f"{prefix}{_option_sets.setdefault(repr(chosen), len(_option_sets))}_"
    database = PETSc.Options()
    for key, value in chosen.items():
        if value is False and re.search("monitor|view|converged_r", key):
            continue  # these take a file's name, and are off unless they are there
        database[own + key] = None if value is True else value
        if key in defaults:
            database.hasName(own + key)  # PETSc then warns only of the user's unused options
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(own)
    try:
        if prepare:
            prepare(ksp)
        ksp.setFromOptions()
    except PETSc.Error as error:
        given = {key: value for key, value in user.items() if key.startswith(prefix)}
        raise InputError(f"solver.petsc: PETSc rejects one of {given}; check the names") from error
    return ksp


def solve_array(ksp: Any, vectors: tuple[Any, Any], right_side: Floats) -> Floats:
    solution, right = vectors
    right.array[:] = right_side
    ksp.solve(right, solution)
    return solution.array_r.copy()


_option_sets: dict[str, int] = {}
_ENVIRONMENT = {key: value or True for key, value in PETSc.Options().getAll().items()}
