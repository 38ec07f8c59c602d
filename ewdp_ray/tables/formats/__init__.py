"""From files and frames to a header and batches of cells, whatever they mean."""
