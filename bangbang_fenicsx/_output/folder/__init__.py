"""The result folder: records, the checkpoint, and grids for ParaView."""
