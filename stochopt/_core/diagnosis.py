"""The words for what a run can notice, each with its meaning and a remedy."""

MEANINGS = {
    "no_root": "The residual is clearly not zero and has stopped falling, so there is no root"
    " nearby or within the limits. Check the equations, or try another x0.",
    "unbounded": "fun keeps falling as x runs away, so it seems to have no lower limit. Check its"
    " sign, or give bounds.",
    "infeasible": "The outcomes clearly break their OutcomeConstraint, and no point that meets it"
    " was found. Loosen it or the bounds, or give another x0 or more calls.",
    "unconfirmed": "The calls do not show that x meets the OutcomeConstraint. {remedy}",
    "improving": "The run was still improving, so more budget would help.",
    "no_signal": "No change of fun stood out from the noise. Check that it depends on x, and give"
    " more calls, crn=True or a fitting x_scale.",
    "no_gain": "Fresh calls did not show the search's end to be better than x0, so x is x0. It may"
    " be a minimum already; if not, give more calls or a fitting x_scale.",
    "flat": "The calls do not pin x down along some direction, so its variables have no x_stderr,"
    " and none has while the run improves. Give more calls, or fix any that have no effect.",
    "not_smooth": "The model fails near the answer, as at a kink or a step, so x_stderr is widened"
    " or withheld. More calls narrow it only slowly; a smoothed fun does better.",
    "rare_events": "A few extreme values weigh much in the mean. If they stand for failures, return"
    " NaN in their place; if they are real costs, give more calls.",
    "drift": "fun changed over time, so earlier calls may mislead. Remove the cause, or run again"
    " from x.",
    "not_judged": "There is no x_stderr, as {reason}.",
}
# Each of these accounts for a NaN in `x_stderr`.
WITHHOLDING = {"no_root", "unbounded", "infeasible", "no_signal", "no_gain", "flat"}
# With any of these, the adaptive rule claims no success, though its search ended in the usual way.
UNSUPPORTED = {"unconfirmed", "no_signal", "no_gain"}
# These say nothing of `x_stderr`.
BESIDE_ERRORS = {"unconfirmed", "improving"}
