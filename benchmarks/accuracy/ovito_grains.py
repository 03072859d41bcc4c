"""OVITO's grain segmentation of a dump, for `grains_3d.py`. Run it with a Python that has the package ovito.

    python ovito_grains.py DUMP LATTICE RMSD OUT.npy

It saves each atom's grain, from 1. An RMSD of 0 sets no limit, and OVITO's default is 0.1.
"""

import sys

import numpy as np
from ovito.io import import_file
from ovito.modifiers import GrainSegmentationModifier, PolyhedralTemplateMatchingModifier

dump, lattice, rmsd, out = sys.argv[1:]
pipeline = import_file(dump)
templates = PolyhedralTemplateMatchingModifier(output_orientation=True, rmsd_cutoff=float(rmsd))
templates.structures[PolyhedralTemplateMatchingModifier.Type.CUBIC_DIAMOND].enabled = lattice == "diamond"
pipeline.modifiers.append(templates)
pipeline.modifiers.append(GrainSegmentationModifier())
data = pipeline.compute()
# Releases of OVITO differ in whether the first grain is number 0 or 1.
first = min(data.tables["grains"]["Grain Identifier"], default=1)
np.save(out, np.maximum(data.particles["Grain"][...] + 1 - first, 0))
