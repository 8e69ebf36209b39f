"""Many runs: their design, their execution, their store, and the tables that come of them."""
