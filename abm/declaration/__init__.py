"""What a model is: populations, parameters and the processes that happen to individuals."""
