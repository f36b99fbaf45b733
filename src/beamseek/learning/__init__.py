"""Training the LSTM baseline. This is the only part of beamseek that imports PyTorch."""
