from ._discrete.distribution import Discrete as Discrete
from ._pwc.distribution import PWC as PWC
from ._pwl.distribution import PWL as PWL
