"""The exact method for models with pulses or litters."""
