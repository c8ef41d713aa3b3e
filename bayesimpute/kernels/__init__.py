"""Pure array numerics. No pandas and no PyMC."""
