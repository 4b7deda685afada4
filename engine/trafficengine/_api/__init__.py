"""What users call. Start at `model.py`: each method of `Model` joins the stages from a scenario to a result."""
