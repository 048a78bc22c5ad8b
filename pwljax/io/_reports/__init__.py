"""What people and other programs read: reports and exports."""

from . import writers as writers
