"""The stages of the model that a user replaces with a small subclass."""
