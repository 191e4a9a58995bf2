"""Fixed-point, quasi-Newton and linear solvers on one loop, and gradients through their answers."""

from recon.solvers.anderson import Anderson
from recon.solvers.backward import Backward, Hessian, Implicit, JacobianFree, LeastSquares, Phantom
from recon.solvers.cg import ConjugateGradient, LinearSystem
from recon.solvers.layer import FixedPoint
from recon.solvers.lbfgs import LBFGS
from recon.solvers.loop import Solver
from recon.solvers.maps import Function, Map
from recon.solvers.picard import Picard
from recon.solvers.solution import History, Report, Solution, Status

__all__ = [
    "LBFGS",
    "Anderson",
    "Backward",
    "ConjugateGradient",
    "FixedPoint",
    "Function",
    "Hessian",
    "History",
    "Implicit",
    "JacobianFree",
    "LeastSquares",
    "LinearSystem",
    "Map",
    "Phantom",
    "Picard",
    "Report",
    "Solution",
    "Solver",
    "Status",
]
