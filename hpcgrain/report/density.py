"""The XDMF file through which ParaView opens the density of a checkpoint."""

from pathlib import Path
from xml.sax.saxutils import escape

from ..core.box import Box
from ..storage.files import write_text

_TEXT = """<?xml version="1.0"?>
<Xdmf Version="2.0">
  <Domain>
    <Grid Name="density" GridType="Uniform">
      <Topology TopologyType="3DCoRectMesh" Dimensions="{shape}"/>
      <Geometry GeometryType="ORIGIN_DXDYDZ">
        <DataItem Format="XML" Dimensions="3" NumberType="Float" Precision="8">0 0 0</DataItem>
        <DataItem Format="XML" Dimensions="3" NumberType="Float" Precision="8">{spacing}</DataItem>
      </Geometry>
      <Attribute Name="psi" AttributeType="Scalar" Center="Node">
        <DataItem Format="HDF" Dimensions="{shape}" NumberType="Float"
          Precision="{size}">{name}:/psi</DataItem>
      </Attribute>
    </Grid>
  </Domain>
</Xdmf>
"""


def write_density_xdmf(path: Path, checkpoint: str, shape: tuple[int, ...], box: Box, itemsize: int) -> None:
    """For a three-dimensional `checkpoint` in the same folder. XDMF lists the axes as z, y, x."""
    if box.skew:  # its regular meshes are upright
        return path.unlink(missing_ok=True)
    sides, spacing = (" ".join(map(str, numbers)) for numbers in (shape, box.spacing(shape)[::-1]))
    write_text(path, _TEXT.format(shape=sides, spacing=spacing, size=itemsize, name=escape(checkpoint)))
