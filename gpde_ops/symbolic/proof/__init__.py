"""Normal forms, proofs and counterexamples."""
