"""What spectra need beyond the model: a logarithmic axis for stretches, smooth backgrounds, and spikes."""
