"""What people and other programs read: reports and exports."""

from . import exhibits as exhibits
from . import writers as writers
