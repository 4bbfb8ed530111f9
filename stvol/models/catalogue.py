"""Every built-in part by name, for the command line and for saved files."""

from stvol.models import densities, means, skewed, transitions
from stvol.models.equations import garch, long_memory, power, ranges, smooth, switching, unit_root
from stvol.models.equations.markov_switching import MarkovSwitching
from stvol.models.equations.midas import MIDAS
from stvol.models.equations.multiplicative import Multiplicative
from stvol.models.equations.realized import HEAVY, RealizedGARCH
from stvol.models.equations.score_driven import ScoreDriven
from stvol.models.har import HAR
from stvol.models.part import Part
from stvol.models.star import STAR

BUILT_IN: dict[str, type[Part]] = {
    part.__name__: part
    for part in (
        *(garch.ConstantVariance, garch.ARCH, garch.GARCH, garch.GJR, garch.GQARCH, garch.VSARCH),
        *(garch.NGARCH, unit_root.IGARCH, unit_root.EWMA),
        *(long_memory.ComponentGARCH, long_memory.FIGARCH, long_memory.HARCH),
        *(power.EGARCH, power.TGARCH, power.APARCH, ScoreDriven),
        *(RealizedGARCH, HEAVY),
        *(switching.SignSwitching, switching.VolatilitySwitching),
        *(smooth.STGARCH, smooth.LSTGARCH, smooth.ESTGARCH, smooth.TVGARCH),
        *(Multiplicative, MIDAS, MarkovSwitching),
        *(ranges.CARR, ranges.LogCARR, ranges.STCARR, ranges.ThresholdCARR),
        *(transitions.Logistic, transitions.Exponential, transitions.Threshold),
        *(means.ZeroMean, means.ConstantMean, means.ARMA, STAR, HAR),
        *(densities.Normal, densities.StudentT, densities.SkewT, densities.GED),
        *(skewed.SkewGED, skewed.JohnsonSU, skewed.NIG),
        *(densities.UnitExponential, densities.Weibull, densities.Gamma),
    )
}
