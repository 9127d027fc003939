"""L-BFGS by autograd on the model, for any problem that it can express."""
