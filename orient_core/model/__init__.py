"""What a run has learnt, as a value that places further images and takes them in."""

from orient_core.model.model import Batch, ClassMap, Model

__all__ = ["Batch", "ClassMap", "Model"]
