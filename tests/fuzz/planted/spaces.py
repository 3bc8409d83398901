"""Vectors and matrices, real or complex, as flat real coordinates."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np


@dataclass
class Space:
    shape: tuple
    basis: np.ndarray  # entries by coordinates; its columns are orthogonal
    attributes: dict = field(default_factory=dict)  # of a Variable in this space
    mirrored: bool = False  # symmetric or Hermitian

    @property
    def size(self):
        return self.basis.shape[1]

    @property
    def is_complex(self):
        return np.iscomplexobj(self.basis)

    @property
    def reader(self):
        """The real part of reader @ entries is the coordinates."""
        return (self.basis.conj() / np.abs(self.basis).sum(0)).T

    def array(self, u):
        return (self.basis @ u).reshape(self.shape)

    def coordinates(self, array):
        return (self.reader @ np.ravel(array)).real

    def spread(self, units):
        """Each coordinate's unit, from each entry's."""
        return np.abs(self.reader) @ np.ravel(units)

    def units(self, draw):
        """A unit for each entry. A mirrored matrix gets a covariance's, which keep it mirrored and definite."""
        if not self.mirrored:
            return draw(self.shape)
        root = np.sqrt(draw(self.shape[0]))
        return np.outer(root, root)

    def expression(self, u):
        if self.is_complex:
            u = self.basis.real @ u + 1j * (self.basis.imag @ u)
        elif self.mirrored:
            u = self.basis @ u
        return u if len(self.shape) == 1 else cp.reshape(u, self.shape, order="C")


def real(*shape):
    return Space(shape, np.eye(np.prod(shape)))


def complex_vector(n):
    return Space((n,), np.hstack([np.eye(n), 1j * np.eye(n)]), {"complex": True})


def _pair(n, i, j, entry):
    matrix = np.zeros((n, n), type(entry))
    matrix[i, j], matrix[j, i] = entry, np.conj(entry)
    return matrix.ravel()


def symmetric(n, declared=True):
    """If not declared, a Variable is merely square, and an atom must imply its symmetry."""
    basis = [_pair(n, i, j, 1.0) for i in range(n) for j in range(i + 1)]
    return Space((n, n), np.transpose(basis), {"symmetric": True} if declared else {}, mirrored=True)


def hermitian(n):
    imaginary = np.transpose([_pair(n, i, j, 1j) for i in range(n) for j in range(i)])
    return Space((n, n), np.hstack([symmetric(n).basis, imaginary]), {"hermitian": True}, mirrored=True)


def with_eigenvalues(rng, space, *spectra):
    """The coordinates of mirrored matrices that share random eigenvectors."""
    vectors = np.linalg.eigh(space.array(rng.normal(size=space.size)))[1]
    return [space.coordinates((vectors * spectrum) @ vectors.conj().T) for spectrum in spectra]
