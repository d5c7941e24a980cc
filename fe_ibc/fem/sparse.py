"""Distributed sparse matrices that act on NumPy arrays of each rank's own entries."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, overload

import dolfinx
import numpy as np
import scipy.sparse
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.exchange import Exchange
from fe_ibc.base.parallel import Comm, first_index

INDEX: Any = PETSc.IntType
_PARTS = 8


class Sparse:
    """A PETSc matrix with operator syntax. Shapes are local; indices are global."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.getLocalSize()

    @classmethod
    def from_rows(cls, comm: Comm, rows: scipy.sparse.csr_array, columns: int) -> "Sparse":
        """From this rank's rows, of whose global columns it owns `columns`."""
        rows.sum_duplicates()
        rows.eliminate_zeros()
        csr = (rows.indptr.astype(INDEX), rows.indices.astype(INDEX), rows.data)
        size = ((rows.shape[0], None), (columns, None))
        return cls(PETSc.Mat().createAIJ(size, csr=csr, comm=comm))

    @classmethod
    def from_entries(
        cls, comm: Comm, shape: tuple[int, int], rows: Any, columns: Any, values: Any
    ) -> "Sparse":
        """From entries that broadcast together. Any rank may give any entry; repeats add up."""
        rows, columns, values = np.broadcast_arrays(rows, columns, np.asarray(values, float))
        keep = values != 0
        rows, columns, values = rows[keep], columns[keep], values[keep]
        ends = np.cumsum(comm.allgather(shape), axis=0)
        if comm.size > 1:
            rows, columns = rows.astype(np.int64), columns.astype(np.int64)
            away = (rows < ends[comm.rank, 0] - shape[0]) | (rows >= ends[comm.rank, 0])
            to_owners = Exchange(comm, np.searchsorted(ends[:, 0], rows[away], side="right"))
            rows, columns, values = (
                np.append(part[~away], to_owners.send(part[away]))
                for part in (rows, columns, values)
            )
        own_rows = rows - (ends[comm.rank, 0] - shape[0])
        matrix = scipy.sparse.csr_array((values, (own_rows, columns)), (shape[0], ends[-1, 1]))
        return cls.from_rows(comm, matrix, shape[1])

    @classmethod
    def zeros(cls, comm: Comm, rows: int, columns: int | None = None) -> "Sparse":
        """Square, unless `columns` is given."""
        return cls.from_entries(comm, (rows, rows if columns is None else columns), 0, 0, 0.0)

    @classmethod
    def selection(cls, comm: Comm, indices: Ints, columns: int) -> "Sparse":
        """The matrix that lists the entries with the given global indices."""
        rows = index_range(comm, indices.size)
        return cls.from_entries(comm, (indices.size, columns), rows, indices.ravel(), 1.0)

    @classmethod
    def from_blocks(cls, comm: Comm, blocks: Floats) -> "Sparse":
        """Block-diagonal, from (count, rows, columns) blocks."""
        count, height, width = blocks.shape
        rows = index_range(comm, count * height).reshape(count, height, 1)
        columns = index_range(comm, count * width).reshape(count, 1, width)
        return cls.from_entries(comm, (count * height, count * width), rows, columns, blocks)

    @classmethod
    def from_form(cls, comm: Comm, form: fem.Form) -> "Sparse":
        """Assemble a bilinear form."""
        return cls.from_dolfinx(comm, petsc.assemble_matrix(form))

    @classmethod
    def from_dolfinx(cls, comm: Comm, matrix: Any) -> "Sparse":
        """The entries that are not zero of a matrix on the mesh's communicator, which is freed."""
        matrix.assemble()
        full = cls(matrix)
        rows, columns = full.rows(), full.shape[1]
        matrix.destroy()
        return cls.from_rows(comm, rows, columns)

    @classmethod
    def from_blocked_form(cls, comm: Comm, form: fem.Form) -> "Sparse":
        """Assemble one among vectors, with all entries of its 3×3 blocks."""
        matrix = petsc.assemble_matrix(form, kind="baij")
        matrix.assemble()
        csr, sizes = matrix.getValuesCSR(), matrix.getSizes()
        matrix.destroy()
        return cls(PETSc.Mat().createAIJ(sizes, bsize=3, csr=csr, comm=comm))

    @property
    def comm(self) -> Comm:
        return self.matrix.getComm().tompi4py()

    def rows(self) -> scipy.sparse.csr_array:
        """A copy of this rank's rows."""
        starts, columns, values = self.matrix.getValuesCSR()
        shape = (self.shape[0], self.matrix.getSize()[1])
        return scipy.sparse.csr_array((values, columns, starts), shape)

    def some_rows(self, indices: Ints) -> scipy.sparse.csr_array:
        """Collective. Any ranks' rows. A product with a selection would copy the whole matrix."""
        rows = PETSc.IS().createGeneral(indices.ravel().astype(INDEX), PETSc.COMM_SELF)
        every = PETSc.IS().createStride(self.matrix.getSize()[1], 0, 1, PETSc.COMM_SELF)
        return Sparse(self.matrix.createSubMatrices([rows], [every])[0]).rows()

    def single_blocks(self) -> scipy.sparse.bsr_array:
        """Collective. This rank's rows in 3×3 blocks of single precision, made part by part."""
        own = np.arange(*self.matrix.getOwnershipRange())
        parts = [
            self.some_rows(some).astype(np.float32, copy=False).tobsr((3, 3))
            for some in np.array_split(own.reshape(-1, 3), _PARTS)
        ]
        starts = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]).cumsum()
        arrays = (np.concatenate([getattr(part, n) for part in parts]) for n in ("data", "indices"))
        return scipy.sparse.bsr_array((*arrays, starts), (len(own), parts[0].shape[1]))

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Local rows, global columns and values."""
        entries = self.rows().tocoo()
        return entries.row, entries.col, entries.data

    def values_at(self, rows: Ints, columns: Ints) -> Floats:
        """The entries in these local rows and global columns, in their shape."""
        if not rows.size:
            return np.zeros(rows.shape)
        return self.rows()[rows.ravel(), columns.ravel()].reshape(rows.shape)

    def in_blocks(self) -> Any:
        """A PETSc copy of a square matrix that stores whole 3×3 blocks."""
        rows = self.rows().tobsr((3, 3)).tocsr()
        rows.sort_indices()
        csr = (rows.indptr.astype(INDEX), rows.indices.astype(INDEX), rows.data)
        size = (self.shape[0], None)
        return PETSc.Mat().createAIJ((size, size), bsize=3, csr=csr, comm=self.comm)

    def diagonal(self) -> Floats:
        return self.matrix.getDiagonal().array.copy()

    def for_each_component(self, count: int) -> "Sparse":
        """The matrix that does the same to each component of a field with `count` of them."""
        rows = scipy.sparse.kron(self.rows(), scipy.sparse.eye_array(count), format="csr")
        return Sparse.from_rows(self.comm, rows, self.shape[1] * count)

    def scale_rows(self, factors: Floats) -> "Sparse":
        """Multiply each row by its factor, in place."""
        left = self.matrix.createVecLeft()
        left.array[:] = factors.ravel()
        self.matrix.diagonalScale(L=left)
        return self

    @property
    def T(self) -> "Sparse":  # noqa: N802
        return Sparse(self.matrix.transpose(PETSc.Mat()))

    @overload
    def __matmul__(self, other: "Sparse") -> "Sparse": ...
    @overload
    def __matmul__(self, other: Floats) -> Floats: ...
    def __matmul__(self, other: "Sparse | Floats") -> "Sparse | Floats":
        if isinstance(other, Sparse):
            # The copy lets go of the factors, to which a PETSc product keeps references.
            return Sparse(self.matrix.matMult(other.matrix).copy())
        right, left = self._vectors
        return _product(self.matrix.mult, right, left, other)

    def transposed_times(self, values: Floats) -> Floats:
        right, left = self._vectors
        return _product(self.matrix.multTranspose, left, right, values)

    def add_times(self, values: Floats, to: Floats) -> None:
        """Adds the product to a contiguous array."""
        right, left = self._vectors
        _product(
            lambda given, found: self.matrix.multAdd(given, found, found), right, left, values, to
        )

    def map_field(self, field: Floats) -> Floats:
        """Apply to each component of a (rows, ...) field."""
        columns = field.reshape(len(field), int(np.prod(field.shape[1:]))).T
        mapped = np.array([self @ column for column in columns]).T
        return mapped.reshape(self.shape[0], *field.shape[1:])

    def __add__(self, other: "Sparse") -> "Sparse":
        return self._plus(1.0, other)

    def __sub__(self, other: "Sparse") -> "Sparse":
        return self._plus(-1.0, other)

    def _plus(self, factor: float, other: "Sparse") -> "Sparse":
        return Sparse.from_rows(self.comm, self.rows() + factor * other.rows(), self.shape[1])

    @cached_property
    def _vectors(self) -> tuple[Any, Any]:
        return self.matrix.createVecs()


def _product(
    multiply: Callable[[Any, Any], None],
    given: Any,
    found: Any,
    values: Floats,
    product: Floats | None = None,
) -> Floats:
    """The two vectors borrow NumPy's memory. These products are too short to afford copies."""
    product = np.empty(found.getLocalSize()) if product is None else product
    given.placeArray(np.ascontiguousarray(values, float).ravel())
    found.placeArray(product)
    try:
        multiply(given, found)
    finally:
        given.resetArray()
        found.resetArray()
    return product


def own_part(form: fem.Form) -> Floats:
    """This rank's entries of an assembled linear form."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array[: vector.block_size * vector.index_map.size_local].copy()


def free_garbage(comm: Comm) -> None:
    """Collective. On several ranks, PETSc keeps all that Python drops until this is called."""
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)


def upper_triangle(symmetric: Any) -> Any:
    """Half of a matrix with 3×3 blocks. Products are bound by memory, so they run faster."""
    symmetric.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return symmetric.convert("sbaij", PETSc.Mat())


def index_range(comm: Comm, count: int) -> Ints:
    """The global indices of this rank's `count` entries."""
    return first_index(comm, count) + np.arange(count)


def stack_rows(count: int, parts: list[tuple[Sparse, int]]) -> Sparse:
    """Interleave matrices that give `width` values for each of `count` items, item by item."""
    blocks = [part.rows() for part, _ in parts]
    starts = np.cumsum([0] + [block.shape[0] for block in blocks])
    order = [
        start + np.arange(count * width).reshape(count, width)
        for start, (_, width) in zip(starts, parts, strict=False)
    ]
    stacked = scipy.sparse.vstack(blocks, format="csr")[np.hstack(order).ravel()]
    return Sparse.from_rows(parts[0][0].comm, stacked, parts[0][0].shape[1])
