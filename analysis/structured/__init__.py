"""The equations of models with traits, ages or delays: densities by cohort and by one trait."""
