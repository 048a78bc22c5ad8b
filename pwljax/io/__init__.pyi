from ._archive.container import describe as describe
from ._archive.results import load as load
from ._archive.results import save as save
from ._jobs.compress import Compressed as Compressed
from ._jobs.compress import compress_files as compress_files
from ._jobs.inspection import Inspection as Inspection
from ._jobs.inspection import inspect as inspect
from ._jobs.joint import JointTable as JointTable
from ._jobs.joint import read_joint as read_joint
from ._jobs.read import Samples as Samples
from ._jobs.read import read_samples as read_samples
from ._jobs.record import Reading as Reading
from ._jobs.verify import Verified as Verified
from ._jobs.verify import verify_files as verify_files
from ._reports.export import export as export
from ._reports.report import report as report

# For the layers above, and not public.
# isort: split
from ._archive.combining import combine_archives as combine_archives
from ._archive.container import is_archive as is_archive
from ._archive.kinds import margins as margins
from ._archive.results import load_kind as load_kind
from ._jobs.batches import count_years as count_years
from ._jobs.matrix import read_symmetric as read_symmetric
from ._jobs.paths import find_files as find_files
from ._jobs.paths import tell as tell
from ._jobs.read import read_members as read_members
from ._jobs.verify import recorded_options as recorded_options
from ._jobs.verify import source_notes as source_notes
from ._layouts.vocabulary import find_names as find_names
from ._reports import exhibits as exhibits
from ._reports import writers as writers
from ._reports.comparison import compare_fits as compare_fits
from ._reports.report import as_table as as_table
from ._reports.report import figures as figures
from ._reports.report import levels_of_return_periods as levels_of_return_periods
