from ._compress import compress as compress
from ._fit import fit as fit
from ._merging.merge import merge as merge
from ._streaming.stream import Stream as Stream
from ._verifying.verify import verify as verify
