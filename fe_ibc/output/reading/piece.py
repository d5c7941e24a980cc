"""A part of a mesh with its fields."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, Ints


@dataclass(frozen=True)
class Piece:
    """Cells and the values at their points. A point belongs to one grain, or one pair."""

    cell_type: str
    cells: Ints
    positions: Floats
    data: dict[str, np.ndarray]
    labels: Ints
    """Tells apart the points that coincide."""

    def welded(self) -> "Piece":
        """With equal points merged, ordered by label and then by position."""
        keys = np.column_stack([self.labels, self.positions])
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        data = {name: values[first] for name, values in self.data.items()}
        cells = inverse.ravel()[self.cells]
        return Piece(self.cell_type, cells, self.positions[first], data, self.labels[first])

    def arrays(self) -> dict[str, np.ndarray]:
        return {"position": self.positions, "cells": self.cells, **self.data}

    def columns(self) -> dict[str, np.ndarray]:
        return {name: as_columns(values) for name, values in self.data.items()}


def joined(pieces: list[Piece]) -> Piece:
    starts = np.cumsum([0] + [len(piece.labels) for piece in pieces])
    return Piece(
        pieces[0].cell_type,
        np.concatenate([p.cells + start for p, start in zip(pieces, starts, strict=False)]),
        np.concatenate([piece.positions for piece in pieces]),
        {name: np.concatenate([piece.data[name] for piece in pieces]) for name in pieces[0].data},
        np.concatenate([piece.labels for piece in pieces]),
    ).welded()


def as_columns(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), int(np.prod(values.shape[1:])))
