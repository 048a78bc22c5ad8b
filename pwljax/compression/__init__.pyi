from ._compress import compress as compress
from ._fit import fit as fit
from ._merging.merge import merge as merge
from ._streaming.stream import Stream as Stream
from ._summing.total import total as total
from ._verifying.verify import verify as verify

# For the layers above, and not public.
# isort: split
from ._compress import check_settings as check_settings
from ._cpu import aligned as aligned
from ._cpu import count_threads as count_threads
from ._cpu import in_threads as in_threads
from ._cpu import keep_freed_memory as keep_freed_memory
from ._drivers.placement import named_devices as named_devices
