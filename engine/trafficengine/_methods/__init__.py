"""What the methods of `Model` do: each joins the stages from a layout to a result."""
