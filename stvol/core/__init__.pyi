from stvol.solver.transformable import Estimate as Estimate
from stvol.solver.transformable import estimate as estimate
from stvol.solver.transformable import loglik as loglik
