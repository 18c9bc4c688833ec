"""What a model file says about itself, in each of its versions."""
