"""Files of losses, the archive, and reports and exports from it."""

from .._support.lazy import lazy_names

__all__ = [
    "Compressed",
    "Demo",
    "FittedTree",
    "Inspection",
    "JointTable",
    "PriceTable",
    "Reading",
    "Samples",
    "Totals",
    "Verified",
    "combine_archives",
    "compare",
    "compress_files",
    "contributions",
    "demo",
    "describe",
    "export",
    "fit_tree_to_files",
    "inspect",
    "load",
    "merge_archives",
    "price_table",
    "quantize_files",
    "read_joint",
    "read_samples",
    "report",
    "save",
    "total_archive",
    "verify_files",
]

# Names load on first use. The stub lists them, with the private ones that other packages import.
__getattr__ = lazy_names(__name__, __file__)
__dir__ = __all__.copy
