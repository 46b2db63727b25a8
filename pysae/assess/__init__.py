"""Evidence about fits."""
