"""Many runs of one network, each with some settings changed, gathered into one Dataset."""
