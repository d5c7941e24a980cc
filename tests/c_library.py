"""The exported C library, called through ctypes."""

import ctypes
import subprocess
from types import SimpleNamespace

import numpy as np

NUMBERS = """kappa rate resistance exponent alignment_deg residual_cost debris width burgers
initial_density glide_speed glide_resistance glide_exponent mean_modulus""".split()  # noqa: SIM905
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]


class Constants(ctypes.Structure):
    _fields_ = [
        ("force", ctypes.c_int),
        *((name, ctypes.c_double) for name in NUMBERS),
        ("line_direction", ctypes.c_double * 3),
    ]


class LibraryError(Exception):
    pass


def _pointer(array):
    return None if array is None else np.ascontiguousarray(array, float).ctypes


class Library:
    def __init__(self, folder):
        command = ["gcc", *STRICT, "-fPIC", "-shared", "fe_ibc.c", "-o", "law.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        self.c = ctypes.CDLL(folder / "law.so")
        self.c.fe_ibc_message.restype = ctypes.c_char_p

    def _check(self, code):
        if code:
            raise LibraryError(self.c.fe_ibc_message(code).decode())

    def law(self, counts, directions, planes, burgers, moduli, normal, own, own_directions, values):
        constants, handle = Constants(), ctypes.c_void_p()
        self.c.fe_ibc_defaults(ctypes.byref(constants))
        for name, value in values.items():
            setattr(constants, name, value)
        arrays = map(_pointer, (directions, planes, burgers, moduli, normal))
        self._check(
            self.c.fe_ibc_create(
                ctypes.byref(constants), (ctypes.c_int * 2)(*counts), *arrays,
                own, _pointer(own_directions), ctypes.byref(handle),
            )
        )  # fmt: skip
        n, m = sum(counts), sum(counts) + 2 * own
        shapes = {"incidence": n, "own": (own, 3), "columns": (9, m), "mobility": (m, m)}
        found = {name: np.zeros(shape) for name, shape in shapes.items()}
        self.c.fe_ibc_describe(handle, *map(_pointer, found.values()))
        return SimpleNamespace(handle=handle, n=n, k=own, m=m, **found)

    def update(self, law, pile_up, stress, traction, dt, layer, state):
        shapes = {
            "state": self.c.fe_ibc_state_size(law.handle),
            "flux": law.m,
            "by_pile_up": (law.m, law.n),
            "by_stress": (law.m, law.n),
            "by_traction": (law.m, law.k),
            "debris": 2,
        }
        found = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
        self._check(
            self.c.fe_ibc_update(
                law.handle, *map(_pointer, (pile_up, stress, traction)),
                ctypes.c_double(dt), ctypes.c_double(layer),
                *map(_pointer, (state, *found.values())),
            )
        )  # fmt: skip
        return SimpleNamespace(**found)
