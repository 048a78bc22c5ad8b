from ._discrete.distribution import Discrete as Discrete
from ._pwc.distribution import PWC as PWC
from ._pwl.distribution import PWL as PWL
from ._pwl.joining import concat as concat

# For the layers above, and not public.
# isort: split
from ._distance import curve_distance as curve_distance
from ._distance import sampling_distance as sampling_distance
from ._distance import step_curve as step_curve
from ._halves import Curve as Curve
from ._halves import halves as halves
from ._pwc.checks import LARGEST as LARGEST
from ._pwc.copula import Copula as Copula
from ._pwc.display import labels as labels
from ._pwc.margins import host_margins as host_margins
from ._pwc.report import TreeReport as TreeReport
from ._pwc.report import TreeSettings as TreeSettings
from ._pwc.splits import Splits as Splits
from ._pwc.total import Total as Total
from ._pwl.checks import check_order as check_order
from ._pwl.claims import Claims as Claims
from ._pwl.joining import stack_points as stack_points
from ._pwl.provenance import Choice as Choice
from ._pwl.provenance import Digest as Digest
from ._pwl.provenance import Provenance as Provenance
from ._pwl.queries import LEVEL_DRIFT as LEVEL_DRIFT
from ._pwl.queries import THINNEST_TAIL as THINNEST_TAIL
from ._pwl.queries import Points as Points
from ._pwl.queries import error_after_rounding as error_after_rounding
from ._pwl.queries import level_slack as level_slack
from ._pwl.queries import ratio as ratio
from ._pwl.sampling import FEWEST_IN_A_TAIL as FEWEST_IN_A_TAIL
from ._pwl.settings import USUAL_LEVELS as USUAL_LEVELS
from ._pwl.settings import Recipe as Recipe
from ._pwl.settings import Settings as Settings
