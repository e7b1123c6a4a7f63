"""What the models share whose edges are pair copulas."""
