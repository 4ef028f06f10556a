"""The two values that say which particles a result is about: the data set, and the table of particles."""

from orient_core.particles.data_set import DataSet
from orient_core.particles.table import Particles

__all__ = ["DataSet", "Particles"]
