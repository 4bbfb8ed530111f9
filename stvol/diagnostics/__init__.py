"""Specification tests. Each takes one series or fit, or a whole panel.

The names in `__all__` are public. The modules of this package are not.
"""

from stvol.diagnostics.asymmetry import engle_ng, sign_bias
from stvol.diagnostics.autocorrelation import box_pierce, ljung_box, richardson_smith
from stvol.diagnostics.checklist import battery
from stvol.diagnostics.conditional_mean import mean_linearity, remaining_autocorrelation
from stvol.diagnostics.descriptive import adf, describe, jarque_bera
from stvol.diagnostics.dynamics import functional_form, higher_order, li_mak, remaining_arch
from stvol.diagnostics.heteroskedasticity import no_arch, no_smooth_arch
from stvol.diagnostics.lagrange import lm_test
from stvol.diagnostics.level import another_transition
from stvol.diagnostics.nonlinearity import linearity, remaining_transition
from stvol.diagnostics.pooling import poolability
from stvol.diagnostics.resampling import bootstrap
from stvol.diagnostics.restrictions import likelihood_ratio, wald
from stvol.diagnostics.stability import constancy, structural_break
from stvol.diagnostics.supremum import sup_lm

__all__ = [
    "adf",
    "another_transition",
    "battery",
    "bootstrap",
    "box_pierce",
    "constancy",
    "describe",
    "engle_ng",
    "functional_form",
    "higher_order",
    "jarque_bera",
    "li_mak",
    "likelihood_ratio",
    "linearity",
    "ljung_box",
    "lm_test",
    "mean_linearity",
    "no_arch",
    "no_smooth_arch",
    "poolability",
    "remaining_arch",
    "remaining_autocorrelation",
    "remaining_transition",
    "richardson_smith",
    "sign_bias",
    "structural_break",
    "sup_lm",
    "wald",
]
