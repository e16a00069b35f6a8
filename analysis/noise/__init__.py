"""The linear noise approximation: the spread that the equations predict for a finite size."""
