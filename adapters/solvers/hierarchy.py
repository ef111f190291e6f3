"""Conjugate gradients on the skeleton, preconditioned through the space of order 1."""

from __future__ import annotations

import numpy as np
from scipy.sparse import diags

from skfem_vem.basis.vem_basis import VemBasis
from skfem_vem.typing import Array

from .faults import NO_DIRICHLET, SINGULAR, Breakdown, ConvergenceError, SingularMatrixError
from .frontal import Analysis
from .levels import Condensation, guessed_modes, prolongation, smooth_modes
from .multigrid import SMALL, Cycle, Modes, aggregated, factorized, through, twice_aggregated
from .ordering import Layers
from .precision import round_off
from .strips import Strips
from .survey import Survey
from .triangle import Triangle

ADVICE = "solver_auto() takes any regular matrix, and says why one is singular."


class OrderOne:
    """The space of order 1 within some DOFs of a basis. It serves every matrix on those.

    Parameters
    ----------
    basis, unknowns
        Of ``ElementVem`` or a vector of it, and the DOF of each of the matrix's rows.
    """

    def __init__(self, basis: VemBasis, unknowns: Array) -> None:
        self.basis, components = basis, len(basis.nodal_dofs)
        self.rows = np.argsort(unknowns, kind="stable")  #: sorts the matrix's rows by their DOFs
        self.unknowns = unknowns[self.rows]
        skeleton = self.unknowns[self.unknowns < basis.N - basis.interior_dofs.size]
        lift, vectors = prolongation(basis)[skeleton], smooth_modes(basis)
        free = skeleton[skeleton < len(vectors)]
        #: From the free vertex DOFs to the skeleton, and the modes of the former.
        self.lift, self.modes = lift[:, free], Modes(free // components, vectors[free])
        #: On the skeleton: each unknown's node, and a constant for each component.
        self.nodes, self.constants = skeleton // components, lift @ vectors[:, :components]
        self.analysis = Analysis()  #: of its own matrices


class Hierarchy:
    """The whole set-up for a symmetric positive definite matrix. No solve changes it.

    Without a ``coarse`` space, the interior DOFs and the components are read off the matrix, and
    the skeleton itself is aggregated.
    """

    def __init__(self, survey: Survey, coarse: OrderOne | None = None) -> None:
        if not survey.may_be_definite:
            raise ValueError(
                "The two-level solver needs a real, symmetric, positive definite matrix, or a "
                "saddle-point matrix around one; set Dirichlet data by condense, not by enforce. "
                f"{ADVICE}"
            )
        matrix = survey.matrix
        if coarse is None:
            self._rows, self._system = np.arange(matrix.shape[0]), Condensation.guessed(matrix)
            modes = guessed_modes(survey, self._system)
            constants, nodes = modes.vectors, modes.nodes
        else:
            self._rows = coarse.rows
            if (np.diff(self._rows) < 0).any():
                survey = Survey(matrix := matrix[self._rows][:, self._rows])
            self._system = Condensation.of(matrix, coarse.basis, coarse.unknowns)
            modes, constants, nodes = coarse.modes, coarse.constants, coarse.nodes
        self._refuse_floating(survey, constants)
        try:
            order = survey.layers.order[survey.layers.order < self._system.size]
            self._skeleton = Triangle.of(matrix, order, nodes, self._system.extension)
            self._order = self._skeleton.order
            self._cycle = self._preconditioner(coarse, modes)
        except Breakdown as error:
            raise ConvergenceError(f"The matrix is not positive definite. {ADVICE}") from error

    def _preconditioner(self, coarse: OrderOne | None, modes: Modes) -> Cycle:
        skeleton, plane = self._skeleton, coarse is not None and coarse.basis.mesh.dim() == 2
        if not len(self._order):
            return np.copy
        if coarse is None or (len(self._order) == coarse.lift.shape[1] > SMALL and not plane):
            return aggregated(skeleton, modes.vectors)
        strips = Strips.of(diags(skeleton.roots / skeleton.roots.max()) @ coarse.lift[self._order])
        matrix = skeleton.restricted(strips)
        # In the plane, the factors of order 1 cost less than multigrid, and nothing slows them.
        if plane or matrix.shape[0] <= SMALL:
            return through(skeleton, strips, factorized(matrix, coarse.analysis))
        return through(skeleton, strips, twice_aggregated(matrix, modes, Layers.of(matrix)))

    def _refuse_floating(self, survey: Survey, constants: Array) -> None:
        """Raise if a constant on some piece of the mesh has no energy. CG might not notice."""
        pieces = survey.layers.pieces
        for constant in constants.T:
            mode = self._system.expand(constant, np.zeros(len(pieces)))
            energy, size = (
                np.bincount(pieces, own * mode)
                for own in (survey.times(mode), survey.diagonal * mode)
            )
            # A stiff inclusion swamps those sums, but not the rows beside a support. Condensation
            # adds round-off of its own.
            floating = np.abs(energy) < 50 * SINGULAR * size
            if floating.any():
                floating &= np.bincount(pieces, survey.resists(mode)) == 0
            # Hubs may join what the search has taken for separate pieces.
            if floating.any() and not survey.resists(mode * floating[pieces]).any():
                null = self._unsorted(mode * floating[pieces])
                raise SingularMatrixError(
                    f"The matrix is singular, with a null vector at unknown {np.argmax(null > 0.5)}"
                    f". {NO_DIRICHLET}",
                    null,
                )

    def precondition(self, b: Array) -> Array:
        """Return what one cycle makes of a real load."""
        return self._expanded(self._cycle(self._condensed(b)), b)

    def solve(self, b: Array, rtol: float, maxiter: int, history: list[float]) -> Array:
        """Return the solution for a real load, and put its relative residuals in ``history``."""
        unit = np.abs(b).max(initial=0.0) or 1.0
        x = load = self._condensed(b / unit)
        history[:] = [0.0]
        if load.any():
            x = self._iterate(load, float(np.linalg.norm(b / unit)), rtol, maxiter, history)
        return self._expanded(x * unit, b)

    def uncertainty(self, x: Array, b: Array, rtol: float) -> float:
        """Return the relative error that round-off may have left in a solution; raise if all."""
        unit, matrix = np.abs(b).max(initial=0.0) or 1.0, self._skeleton
        load, mode = self._condensed(b / unit), x[self._rows[self._order]] / unit * matrix.roots
        if not load.any():
            return 0.0
        # The updated residual drifts from the true one, which cannot fall below round-off.
        image, floor = matrix @ mode, 1e-13 * matrix.magnitudes(np.abs(mode))
        excess = np.maximum(np.abs(load - image) - floor, 0)
        true = self._relative(excess, load, float(np.linalg.norm(b / unit)))
        # An energy that is mostly round-off means that x has run away along a null vector.
        share = round_off(mode, matrix.roots**2) * (mode @ mode) / (mode @ image)
        if true > 2 * rtol or not 0 < share < 0.2:
            raise ConvergenceError(f"Round-off has spoilt the iteration. {ADVICE}")
        return float(10 * share)  # the softest mode holds only a part of x's energy

    def _condensed(self, b: Array) -> Array:
        return self._system.load(b[self._rows])[self._order] / self._skeleton.roots

    def _expanded(self, x: Array, b: Array) -> Array:
        skeleton = np.empty_like(x)
        skeleton[self._order] = x / self._skeleton.roots
        return self._unsorted(self._system.expand(skeleton, b[self._rows]))

    def _unsorted(self, x: Array) -> Array:
        result = np.empty_like(x)
        result[self._rows] = x
        return result

    def _relative(self, residual: Array, load: Array, norm: float) -> float:
        """A penalty lets a few rows swamp the norm, so rows also count by their diagonal."""
        roots = self._skeleton.roots
        even = np.linalg.norm(residual / roots) / np.linalg.norm(load / roots)
        return float(max(np.linalg.norm(residual * roots) / norm, even))

    def _iterate(
        self, load: Array, norm: float, rtol: float, maxiter: int, history: list[float]
    ) -> Array:
        """Run conjugate gradients. Unlike SciPy's, they notice an indefinite matrix."""
        x, direction, residual, previous = 0 * load, 0 * load, load.copy(), 1.0
        history[:] = [self._relative(residual, load, norm)]
        search, roots = self._cycle(residual), self._skeleton.roots
        while not history[-1] <= rtol:
            if len(history) > maxiter:
                raise not_converged(maxiter, history[-1], rtol)
            product = float(residual @ search)
            direction = search + product / previous * direction
            image = self._skeleton @ direction
            if not (product > 0 and (energy := direction @ image) > 0):
                raise ConvergenceError(
                    f"Iteration {len(history)} shows that the matrix is not positive "
                    f"definite. {ADVICE}"
                )
            x += product / energy * direction
            residual -= product / energy * image
            previous, search = product, self._cycle(residual)
            # A mass matrix has modes so light that the residual hides their error. This shows it.
            error = np.linalg.norm(search / roots) / np.linalg.norm(x / roots)
            history.append(max(self._relative(residual, load, norm), float(error)))
        return x


def not_converged(iterations: int, residual: float, rtol: float) -> ConvergenceError:
    return ConvergenceError(
        f"After {iterations} iterations the relative residual is {residual:.1e}, not {rtol:g}. "
        f"The matrix may be singular, nearly incompressible or strongly anisotropic. {ADVICE}"
    )
