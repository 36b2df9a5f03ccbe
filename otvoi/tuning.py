"""The constants of the default method, each with its reason. The scoreboard in studies/ judges a change.

What only steers a numerical routine, such as a block size or a first guess, stays beside that routine.
"""

# Hyperpriors, as (mean, sd) of logarithms. Inputs and responses are standardised.
# The variances of a covariance's stationary, linear and quadratic parts. A mode or a boundary is one
# mechanism, so it is expected to be flatter than a whole response.
GENERAL_PRIOR = ((-1.0, 3.0), (-2.0, 2.5), (-4.0, 3.0))
NEARLY_FLAT_PRIOR = ((-5.0, 2.5), (0.0, 2.0), (-5.0, 2.5))
EXACT_NUGGET = (-18.0, 4.0)  # most solvers are exact
NOISY_NUGGET = (-6.0, 3.0)  # the others scatter by some 5%
COMMON_SHARE_PRIOR = (0.0, 2.0)  # of its logit: two branches are as likely to share their shape as not
AMPLITUDE_PRIOR = (0.0, 4.0)  # a few runs just past a plateau say nothing of the response's size
# Of a loss in its margin: most laws have whole or half powers.
EXPONENTS = (1.0, 0.5, 1.5, 2.0, 2.5, 3.0, 4.0)
SLIGHT_SCATTER = 0.01  # of the runs' sd: less is not worth a word, or a draw
RESOLVED_DETAIL = 0.05  # the same for what the runs leave unresolved, most of which further runs will learn

# The score.
DEGREES_OF_FREEDOM = 5  # of its Student's t, so that one far run cannot decide a contest
RESOLUTION = 0.003  # of the runs' spread: so small an error moves a probability by under 1%
PLATEAU_RESOLUTION = 0.02  # of the distance from a plateau: a large loss need only be known roughly
PARAMETER_COST = 1.3  # in score, of each parameter that is fitted without a prior, and so flatters the fit
NOISE_COST = 2.0  # most solvers have none
RIVAL_TEMPERATURE = 2.0  # divides differences of scores, since fitted hyperparameters overstate the odds
RIVAL_CHANCE = 0.1  # of being the better model, from which a rival gets sample paths
MOST_RIVALS = 2  # beside the best model, since each is refitted and drawn at every step


def process_cost(runs: float, inputs: int) -> float:
    """In score, of one Gaussian process. More runs can tune more of its length scales."""
    return min(1 + runs / 8, 3 + inputs / 2)


def hidden_noise_cost(runs: int) -> float:
    """In score, of length scales too short for the runs to resolve. They predict as a nugget does, and may
    win by chance, but hide the scatter. Among few runs they are likelier to be real."""
    return NOISE_COST + min(runs / 8, 10)


# The search for models.
SEARCH_GROWTH = 1.3  # of the runs between searches, which are the dear part of fitting
SEARCH_GROWTH_IF_SURPRISED = 1.1
BENCH_GROWTH = 1.5  # of the runs before what lost by far is tried again, so that it misses one search
SURPRISE = 4.0  # the standardised residual that contradicts a surrogate
ROUGHNESS = 0.04  # the leave-one-out error, over the runs' sd, past which more than a smooth model is tried
WILD = 12.0  # an sd of this many median deviations comes from a few runs that would drown the rest
MANY_INPUTS = 6  # from which on some are likely to matter far less than others
MOST_DIRECTION_INPUTS = 12  # with more, an active direction fits the runs that set it, and fails on new ones
MOST_MODES, MOST_SPLITS, MOST_LEVELS = 8, 3, 8  # past these, the runs of any budget are too few for each
MOST_SUMMED_MODES = 3  # every subset of them is weighed for every run
# Steps of the optimiser: from the prior, from an earlier fit, and between two updates of censored runs.
FRESH_STEPS, REFIT_STEPS, CENSORED_STEPS = 60, 25, 12

# Whole random fields.
LEADING_MODES = 6  # that may join a model's coordinates: a process in more would need hundreds of runs
FOLDS = 5  # of the cross-validation of an index, each of which is also computed at every sample
INDEX_GROWTH = 1.2  # of the runs between fits of the indices, after each of which the search begins anew
MOST_INDICES, INDEX_GAIN = 3, 0.85  # a further one must leave at most this share of the error

# Calibration.
UNTESTED_INFLATION = 2.0  # fitted hyperparameters flatter a process's sd by about this, until runs test it
LARGEST_RESIDUAL = 12.0  # one run on the wrong branch must not inflate the errors for good
DRIFT_SHARE = 0.82  # an estimate's drift is its change since the fit that had this share of the runs

# The interval.
COVERAGE_FACTOR = 2.1  # Student's 97.5% point for an sd from 20 pairs of sample paths
PAIRS = 20  # antithetic pairs of sample paths. Twice as many settle a long search, whose runs cost more
# Past this many allowed half-widths, only the next runs hang on the paths, so fewer pairs do.
FAR_FROM_SETTLED, FEW_PAIRS = 6.0, 12
INDUCING_POINTS = (64, 256)  # at which paths are drawn jointly: twice the runs, within these bounds
TRIAL_SAMPLES = (2**13, 2**15)  # of the inputs, on which the paths are compared
MONTE_CARLO_SHARE = 0.45  # of the allowed half-width: more error than this from those calls for more of them
FINAL_SAMPLES = (2**16, 2**22)
SAMPLING_SHARE = 0.3  # of the allowed half-width: samples are cheap, so the runs get nearly all of it
QUICK_SAMPLES, MOST_SAMPLING_SHARE = 2**20, 0.7  # past so many, which take seconds, it may have this share
FEWEST_PAIRS = 5  # of runs across scenarios, for Fisher's interval of their correlation to hold

# The next runs.
CANDIDATES = 400  # for each batch: their correlations take a time that grows as the square
LOCAL_WEIGHT = 0.3  # of the variance at each point alone, since correlations over long distances may be wrong
EXPLORING_SHARE = 0.25  # of a batch, and twice that when it is to confirm the answer
EVENT_TOLERANCES = 2.0  # a reported probability draws runs until it is within this many, but delays no stop
WORTH_PAIRS = 0.6  # the share of a half-width that must come from a correlation, before runs go to it
VISITS = 3  # runs at the usual readings of a measurement that seems to be worthless


def starting_runs(inputs: int) -> int:
    """Enough for the slopes, with three to spare."""
    return max(10, inputs + 4)


# Checks on the safe side. Bands are measured from an edge, in probabilities of what lies past it. A second
# mode that is a fifth of the first fills a tenth of the near band, so 18 runs there find it six times in
# seven, and those beyond that band seek it too.
NEAR_BAND = (0.2, 2.0)  # its start and its width; closer in, the runs that refine the edge test it anyway
CHECKS_IN_ONE_SCENARIO, CHECKS_IN_SEVERAL = 36, 54  # of which half go beyond the near band
# Where the only jump is to `failed_outputs`, the other runs still show how near their own limit states are.
CHECKED_SHARE_OF_A_COLLAPSE = 0.6
SOUGHT_MODES = (0.01, 0.3)  # by those, over the known ones' probability: a larger mode shows up unsought
FAR_CHECK_SD = 2.0  # of each input in them, as in the starting design: a solver may fail farther out
LEAST_CHECKED_SHARE = 0.2  # of the runs: the longer the search, the smaller the mode that could spoil it
CHECKS_BEGIN = 10.0  # half-widths over allowed: from here on the edge is known well enough to draw them
CHECKS_PER_BATCH = 12  # once the estimates have settled, after which the surrogate may learn from them

# Stopping.
BUDGET = 400  # runs, unless max_calls is given
NEXT_BEST_ACTIONS = 4  # whose incremental costs must be known: each keeps its influence at every state
EARLY_OVERCONFIDENCE = 4.0  # of half-widths, with under two runs for each of many inputs
FURTHER_TESTS = 4  # where that could break the tolerance: each run about halves the chance of unseen scatter
PATIENCE = 30  # further runs spent looking for a limit state that nothing crosses
FAR_OUT = 6.0  # standard deviations between prior and posterior past which samples are wasted on a reading
