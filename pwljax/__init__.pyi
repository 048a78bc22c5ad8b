from . import compression as compression
from . import io as io
from . import plots as plots
from . import pricing as pricing
from . import quantization as quantization
from . import trees as trees
from .compression import compress as compress
from .compression import fit as fit
from .compression import merge as merge
from .compression import verify as verify
from .distributions import PWC as PWC
from .distributions import PWL as PWL
from .distributions import Discrete as Discrete
from .distributions import concat as concat
from .io import load as load
from .io import save as save
from .pricing import Portfolio as Portfolio
from .pricing import allocate as allocate
from .pricing import calibrate as calibrate
from .pricing import compress_portfolio as compress_portfolio
from .pricing import distortions as distortions
from .pricing import price as price
from .quantization import quantize as quantize
from .quantization import wasserstein as wasserstein
from .trees import fit_tree as fit_tree
from .trees import uniformity_test as uniformity_test

__version__: str
