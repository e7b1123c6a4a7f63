"""What every kind of model is built from."""
